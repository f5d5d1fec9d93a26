import json
import re

import numpy as np
import pytest

from eegtwin.firmware_model.knob.model import load_knob
from eegtwin.firmware_model.power.parts.files import load_part
from eegtwin.hdl.core import Sizes, source_files
from eegtwin.hdl.energy.library import read_library
from eegtwin.hdl.energy.model import estimate_ram
from eegtwin.hdl.energy.netlist import CORE, HIGH, LOW, map_module
from eegtwin.tools.commands.rtl import energy, energy_features, energy_report, energy_sample
from eegtwin.tools.commands.rtl.core_setup import load_core_setup
from eegtwin.tools.commands.rtl.energy import rtl_energy
from eegtwin.tools.commands.rtl.workload import load_workload
from eegtwin.traces.base.errors import InputError
from tests.hdl.edits import core_without_features
from tests.hdl.energy.toy_cells import TOY


@pytest.fixture
def toy(tmp_path, monkeypatch):
    monkeypatch.setattr(energy_sample, "SEGMENTS", 8)
    monkeypatch.setattr(energy_sample, "_MADE_UP_PER_PATH", 1)
    monkeypatch.setattr(energy_features, "SEGMENTS", 1)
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
    cpu_cycles = 128 * load_part("cortex-m4")["features_per_sample"]  # at 64 MHz, 3.3 mA and 3 V
    assert result.features_nj_per_decision == pytest.approx(cpu_cycles / 64 * 3.3 * 3)
    assert 0.02 < result.glitch_share < 0.5
    for path in result.paths:
        assert path.modelled_nj == pytest.approx(path.mean_nj, rel=0.03)
    for node in result.nodes:
        modelled_nj = result.node_nj + node.support_vectors * result.support_vector_nj
        assert modelled_nj == pytest.approx(node.energy_nj, rel=0.03)

    # Read again without the product's parser.
    pattern = r"\bcell \((\w+)\).*?area : ([\d.]+);.*?cell_leakage_power : ([\d.]+);"
    cells = {name: rest for name, *rest in re.findall(pattern, liberty.read_text(), re.DOTALL)}
    features, whole = result.feature_circuit, result.whole_decision
    for logic, module, parameters in (
        (result, CORE, load_core_setup(None, None).sizes.parameters),
        (features, "knob_features", features.parameters),
    ):
        netlist = map_module(read_library(liberty), source_files(), module, parameters)
        area_um2, leakage_pw = np.array([cells[i.cell.name] for i in netlist.instances], float).T
        assert logic.leakage_nw == pytest.approx(leakage_pw.sum() / 1e3)
        assert (logic.area_um2, logic.cells) == pytest.approx((area_um2.sum(), len(area_um2)))

    assert (features.segments, features.mismatches, features.cycles) == (40, 0, 5 * 134)
    assert dynamic.mean + features.mean_nj < whole.mean_nj < whole.longest_path_nj <= 187.88 / 4
    # With no clock gate, every flip-flop of both circuits is clocked in every cycle.
    cycles = sum(
        path.share * (2 + 8 * path.nodes + 32 * path.support_vectors) for path in result.paths
    )
    clocks_nj = result.dynamic_nj_by_cause.clock + features.clock_nj + whole.waiting_nj
    assert clocks_nj == pytest.approx((670 + cycles) * whole.idle_cycle_pj / 1e3, rel=0.1)
    assert whole.idle_cycle_pj / (features.flip_flops + result.flip_flops) == pytest.approx(
        1e3 * result.dynamic_nj_by_cause.clock / cycles / result.flip_flops, rel=0.1
    )
    rate = whole.break_even_decisions_per_s
    on_cpu_nj = (
        dynamic.mean + result.features_nj_per_decision + result.leakage_nj_per_decision / rate
    )
    assert whole.mean_nj + whole.leakage_nw / rate == pytest.approx(on_cpu_nj)

    assert json.loads((tmp_path / "result.json").read_text())["mismatches"] == 0
    assert (tmp_path / "report.html").read_text().count("<img") == 2
    part = load_part(str(tmp_path / "classifier.toml"), "classifier")
    assert part["support_vector_nj"] == pytest.approx(result.support_vector_nj, abs=1e-4)
    assert part["leakage_nw"] == pytest.approx(result.leakage_nw + 198 / 16)
    assert 128 * part["features_per_sample_nj"] == pytest.approx(whole.mean_nj - dynamic.mean, 1e-3)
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


@pytest.mark.parametrize(("port", "net"), [("features_o", HIGH), ("features_valid_o", HIGH)])
@pytest.mark.toolchain
def test_a_stuck_net_in_the_features_is_caught(toy, tmp_path, monkeypatch, port, net):
    def faulty(*arguments):
        netlist = map_module(*arguments)
        netlist.ports[port][-1] = net
        return netlist

    monkeypatch.setattr(energy_features, "map_module", faulty)
    monkeypatch.setattr(energy_report, "energy_plots", lambda *_: [])
    result = rtl_energy(toy, out=tmp_path / "out")
    assert [check.passed for check in result.checks] == [True, False]
    assert "For the segment that starts [" in result.checks[1].message
    assert not (tmp_path / "out/classifier.toml").exists()


@pytest.mark.toolchain
def test_a_folder_with_no_features_is_costed_without_them(toy, tmp_path):
    result = rtl_energy(toy, rtl_dir=core_without_features(tmp_path), out=tmp_path / "out")
    assert (result.mismatches, result.feature_circuit, result.whole_decision) == (0, None, None)
    assert "the features were not checked" in result.unjudged[-1]
    assert "features_" not in (tmp_path / "out/classifier.toml").read_text()


@pytest.mark.parametrize(
    ("address_bits", "words", "area_um2", "leakage_nw"),
    [(4, 64, 15_240, 12.375), (7, 256, 28_127, 49.5), (11, 2048, 2 * 79_674, 396)],
)
def test_the_ram_follows_the_tables_size(address_bits, words, area_um2, leakage_nw):
    ram = estimate_ram(Sizes(1, 1, address_bits), None)
    assert ram.words == words
    assert (ram.area_um2, ram.leakage_nw) == pytest.approx((area_um2, leakage_nw), rel=1e-4)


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
