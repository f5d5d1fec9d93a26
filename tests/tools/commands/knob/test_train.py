"""`eegtwin knob train` on real recordings."""

import pytest

from eegtwin.tools import load_scenario, run, train_knob
from eegtwin.traces import InputError
from tests.support import eegtwin_json


@pytest.mark.slow
@pytest.mark.long
def test_a_trained_knob_holds_on_unseen_people_and_runs(data, tmp_path):
    people = sorted(data.glob("epoc/*.gz"))[:6]
    result = eegtwin_json("knob", "train", "--eeg", *people, "--budget-nj", 60, "--out", tmp_path)
    assert not set(result["training_recordings"]) & set(result["unseen_recordings"])
    assert min(result["rei_percent"], result["static_table_rei_percent"]) >= 73.49
    assert result["fixed_point_agreement"] >= 0.99
    assert result["accuracy"] > 0.6
    assert result["features_nj"] == pytest.approx(620, rel=0.05)
    assert result["cascade"]["longest_path_nj"] <= 60
    assert len(list(tmp_path.glob("*.hex"))) == 3
    chosen = {"codec.kind": "adaptive-cs", "codec.knob": tmp_path / "knob.json"}
    ran = run(load_scenario(None, chosen | {"recording.path": people[0]}))
    assert ran.prd_percent == pytest.approx(20, rel=0.3)


@pytest.mark.slow
def test_training_takes_a_nodes_cost_from_the_scenarios_part(data, tmp_path):
    (tmp_path / "dear.toml").write_text('base = "knob-130nm"\nfigures.support_vector_nj = 100')
    scenario = load_scenario(
        None, {"codec.classifier": tmp_path / "dear.toml", "sampler.channels": "O1"}
    )
    with pytest.raises(InputError, match="601"):  # three nodes of two vectors
        train_knob(scenario, sorted(data.glob("epoc/*.gz"))[:2])
