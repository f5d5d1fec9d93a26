"""What the tables' RAM costs. A cell library holds no RAM, so a real macro stands in for it.

The figures are the typical corner (1.2 V, 25 °C) of the macro's data sheet in the IHP Open PDK,
under ihp-sg13g2/libs.ref/sg13g2_sram/doc.
"""

from eegtwin.hdl.core import Sizes

MACRO = "RM_IHPSG13_1P_1024x16_c2_bm_bist"
MACRO_WORDS = 1024
MACRO_ACCESS_PJ = 33.76  # its "total typical power", in µW/MHz
MACRO_LEAKAGE_NW = 198.0
MACRO_AREA_UM2 = 79_673.73


def macros(sizes: Sizes) -> int:
    """Return how many make up the RAM. A read is taken to clock only one of them."""
    return -(-(1 << sizes.address_bits) // MACRO_WORDS)
