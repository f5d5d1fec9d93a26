"""A made-up library in ps and fF, at 2 V, with figures that can be added up by hand."""

from eegtwin.hdl.energy.library import Library
from eegtwin.hdl.energy.syntax import parse_liberty


def scalars(kind, extra="", **tables):
    inner = " ".join(f'{name} (scalar) {{ values ("{one}"); }}' for name, one in tables.items())
    return f"{kind} () {{ {extra} {inner} }}\n"


def timing(pins, delay_ps):
    delays = {"cell_rise": delay_ps, "cell_fall": delay_ps}
    return scalars("timing", f'related_pin : "{pins}";', **delays)


def power(rise_fj, fall_fj, **attributes):
    extra = " ".join(f'{name} : "{value}";' for name, value in attributes.items())
    return scalars("internal_power", extra, rise_power=rise_fj, fall_power=fall_fj)


def gate(name, pins, function, delay_ps, output=None, extra="area : 4;"):
    return f"""cell ("{name}") {{ {extra}
  pin ({", ".join(pins.split())}) {{ direction : input; capacitance : 3; }}
  pin (Y) {{ direction : output; function : "{function}";
    {timing(pins, delay_ps)} {output or power(10, 10, related_pin=pins)} }}
}}
"""


# The buffer's edges take 100 ps + 10 ps a fF. The inverter's energy has the load as its first axis.
BUFFER = f"""{power(10, 10)} timing () {{ related_pin : "A";
  rise_transition (edge) {{ values ("100, 200"); }}
  fall_transition (edge) {{ values ("100, 200"); }} }}"""
INVERTER = """internal_power () { related_pin : "A";
  power (edge) { index_2 ("100, 200"); values ("10, 20", \\
                                               "110, 120"); } }"""
XOR = (
    power(1, 1, related_pin="A", related_pg_pin="VDD")
    + power(20, 30, related_pin="A", related_pg_pin="VDD", when="B")
    + power(100, 100, related_pin="A", related_pg_pin="VWELL")
    + power(7, 7, related_pin="B")
)
LEAKY = """area : 9; leakage_power () { when : "A"; value : 1; }
  leakage_power () { when : "!A"; value : 2; }"""

TOY = f"""/* not a real process: library (other) {{ */
library (toy) {{
time_unit : "1ps"; voltage_unit : "1V"; leakage_power_unit : "1uW"
capacitive_load_unit (1.0, "fF");
nom_voltage : 2; default_cell_leakage_power : 0.001; // for cells that state none
default_wire_load : "small";
wire_load (small) {{ capacitance : 0.5; slope : 4; fanout_length (1, 2); fanout_length (3, 8); }}
lu_table_template (edge) {{ variable_1 : total_output_net_capacitance; index_1 ("0, 10"); }}
power_lut_template (edge) {{
  variable_1 : total_output_net_capacitance; variable_2 : input_transition_time;
  index_1 ("0, 10"); index_2 ("1000, 1001");
}}
{gate("BUF", "A", "A", 61, BUFFER)}
{gate("INV", "A", "A'", 37, INVERTER)}
{gate("BIG_INV", "A", "!A", 20, extra="area : 8;")}
{gate("BANNED_INV", "A", "!A", 20, extra="area : 1; dont_use : true;")}
{gate("NAND", "A B", "(A B)'", 53)}
{gate("NOR", "A B", "!(A + B)", 71)}
{gate("XOR", "A B", "A ^ B", 29, XOR, LEAKY)}
cell (DFF) {{ area : 20; cell_leakage_power : 0.005;
  ff (IQ, IQN) {{ clocked_on : "CK"; next_state : "D"; clear : "!RN"; }}
  pin (CK) {{ direction : input; capacitance : 3; {power(40, 50)} }}
  pin (D) {{ direction : input; capacitance : 3; {power(5, 5, when="!CK")} }}
  pin (RN) {{ direction : input; capacitance : 3; }}
  pin (Q) {{ direction : output; function : "IQ"; {timing("CK", 90)} {power(200, 300)} }}
}}
}}
"""


def toy_library(text=TOY):
    return Library(parse_liberty(text, "toy.lib"))
