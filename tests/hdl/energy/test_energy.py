import json
import re

import numpy as np
import pytest

from eegtwin.firmware_model.knob.model import load_knob
from eegtwin.firmware_model.power.parts.files import load_part
from eegtwin.hdl.core import Sizes, source_files
from eegtwin.hdl.energy.library import read_library
from eegtwin.hdl.energy.netlist import CORE, HIGH, LOW, map_module
from eegtwin.tools.commands.rtl import energy, energy_report, energy_sample
from eegtwin.tools.commands.rtl.core_setup import load_core_setup
from eegtwin.tools.commands.rtl.energy import rtl_energy
from eegtwin.tools.commands.rtl.workload import load_workload
from eegtwin.traces.base.errors import InputError
from tests.hdl.energy.toy_cells import TOY


@pytest.fixture
def toy(tmp_path, monkeypatch):
    monkeypatch.setattr(energy_sample, "SEGMENTS", 8)
    monkeypatch.setattr(energy_sample, "_MADE_UP_PER_PATH", 1)
    (tmp_path / "toy.lib").write_text(TOY)
    return tmp_path / "toy.lib"


@pytest.mark.toolchain
def test_the_shipped_knob_at_130_nm(data, tmp_path):
    liberty = data / "liberty/sg13g2_stdcell_typ_1p20V_25C.lib"
    result = rtl_energy(liberty, eeg=data / "epoc/signal-77.csv.gz", out=tmp_path)
    dynamic = result.dynamic_nj_per_decision
    assert (result.decisions, result.mismatches, result.checks[0].passed) == (200, 0, True)
    assert 1 < dynamic.mean < dynamic.longest_path <= 187.88 / 4
    assert sum(result.dynamic_nj_by_cause.model_dump().values()) == pytest.approx(dynamic.mean)
    # 128 samples of 20 assumed cycles, at 64 MHz, 3.3 mA and 3 V.
    assert result.features_nj_per_decision == pytest.approx(128 * 20 / 64 * 3.3 * 3)
    assert 0.02 < result.glitch_share < 0.5
    for path in result.paths:
        assert path.modelled_nj == pytest.approx(path.mean_nj, rel=0.03)
    for node in result.nodes:
        modelled_nj = result.node_nj + node.support_vectors * result.support_vector_nj
        assert modelled_nj == pytest.approx(node.energy_nj, rel=0.03)

    # Read again without the product's parser.
    pattern = r"\bcell \((\w+)\).*?area : ([\d.]+);.*?cell_leakage_power : ([\d.]+);"
    cells = {name: rest for name, *rest in re.findall(pattern, liberty.read_text(), re.DOTALL)}
    netlist = map_module(read_library(liberty), source_files(), CORE, Sizes().parameters)
    area_um2, leakage_pw = np.array([cells[one.cell.name] for one in netlist.instances], float).T
    assert result.leakage_nw == pytest.approx(leakage_pw.sum() / 1e3)
    assert (result.area_um2, result.cells) == pytest.approx((area_um2.sum(), len(area_um2)))

    assert json.loads((tmp_path / "result.json").read_text())["mismatches"] == 0
    assert (tmp_path / "report.html").read_text().count("<img") == 2
    part = load_part(str(tmp_path / "classifier.toml"), "classifier")
    assert part["support_vector_nj"] == pytest.approx(result.support_vector_nj, abs=1e-4)
    assert part["leakage_nw"] == pytest.approx(result.leakage_nw + 2 * 198)
    for name, figure in load_part("knob-130nm").figures.items():
        assert figure.value == pytest.approx(part[name], rel=0.1)


@pytest.mark.toolchain
def test_a_recordings_name_stays_text_in_the_part(toy, tmp_path):
    eeg = tmp_path / "caf\udce9.csv"  # as a name that is not UTF-8 arrives
    eeg.write_text("O1\n" + "".join(f"{row % 9}\n" for row in range(300)))
    rtl_energy(toy, eeg=eeg, rate_hz=128, out=tmp_path)
    part = load_part(str(tmp_path / "classifier.toml"), "classifier")
    assert part.figures["node_nj"].source.endswith("caf?.csv")


@pytest.mark.toolchain
def test_reads_are_booked_to_nodes_and_vectors(toy):
    free, dear = (rtl_energy(toy, memory_read_pj=read_pj) for read_pj in (0, 1000))
    assert free.mismatches == free.dynamic_nj_by_cause.memory == 0
    # A vector has four components and a coefficient. A node reads six of its words, and a
    # decision its category's setting.
    nodes = sum(path.share * path.nodes for path in free.paths)
    assert dear.support_vector_nj - free.support_vector_nj == pytest.approx(5)
    assert dear.node_nj - free.node_nj == pytest.approx(6 + 1 / nodes)


@pytest.mark.parametrize(("port", "net"), [("node_value_o", HIGH), ("result_valid_o", LOW)])
@pytest.mark.toolchain
def test_a_stuck_net_is_caught(toy, tmp_path, monkeypatch, port, net):
    def faulty(*arguments):
        netlist = map_module(*arguments)
        netlist.ports[port][0] = net
        return netlist

    monkeypatch.setattr(energy, "map_module", faulty)
    monkeypatch.setattr(energy_report, "energy_plots", lambda *_: [])
    result = rtl_energy(toy, out=tmp_path / "out")
    assert result.mismatches
    assert not result.checks[0].passed
    assert "For the features [" in result.checks[0].message
    assert not (tmp_path / "out/classifier.toml").exists()


def test_paths_that_no_segment_takes_get_made_up_features():
    cascade, features = (
        load_knob(None).cascade,
        load_workload(load_core_setup(None, None), None).features,
    )
    sample = energy_sample.draw_sample(cascade, features[:1])
    assert set(cascade.classify(sample.features).categories) == set(range(cascade.categories))
    assert sample.weights.tolist() == [1] + [0] * (len(sample.weights) - 1)


def test_weights_restore_the_recordings_shares():
    cascade, features = (
        load_knob(None).cascade,
        load_workload(load_core_setup(None, None), None).features,
    )
    sample = energy_sample.draw_sample(cascade, features)
    counts = np.bincount(cascade.classify(features).categories, minlength=cascade.categories)
    assert np.bincount(sample.categories, sample.weights) == pytest.approx(counts / len(features))


@pytest.mark.parametrize("read_pj", [-1, float("nan"), float("inf")])
def test_an_impossible_read_cost_is_refused(toy, read_pj):
    with pytest.raises(InputError, match="a memory read cannot cost"):
        rtl_energy(toy, memory_read_pj=read_pj)
