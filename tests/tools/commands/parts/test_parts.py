"""Part files that change the figures of a built-in part."""

import pytest

from eegtwin.firmware_model.power.parts.files import load_part


def test_the_ldos_figure_follows_a_changed_twin(tmp_path):
    (tmp_path / "p.toml").write_text('base = "nrf52840"\nfigures.tx_0_dbm_ma = 12.8')
    assert load_part(str(tmp_path / "p.toml"))["ldo_tx_0_dbm_ma"] == pytest.approx(2 * 10.8)
