"""An install from a git URL: first with no extras, then as the example workflow makes it."""

import functools
import shutil
from xml.etree import ElementTree

import yaml


def test_the_main_job_runs_with_no_extras(shell, clone, venv, check_main_job, tmp_path):
    shell('pip install "git+$URL"', tmp_path, venv=venv, env={"URL": clone.as_uri()})
    check_main_job(functools.partial(shell, venv=venv), tmp_path)


def test_the_example_workflow_passes_and_can_fail(shell, clone, venv, tmp_path):
    workflow = yaml.safe_load((clone / "examples/github-workflow.yml").read_text())
    steps = {step["name"]: step for step in workflow["jobs"]["checks"]["steps"] if "run" in step}
    # After "name @", older versions of pip take no URL without a host.
    variables = {"${{ vars.EEGTWIN_SOURCE }}": f"git+file://localhost{clone}"}
    scenario = shutil.copy(clone / "examples/headset.toml", tmp_path / "headset.toml")

    def run(step, status=0):
        env = {name: variables[value] for name, value in step.get("env", {}).items()}
        shell(step["run"], tmp_path, venv=venv, env={**env, "RUNNER_TEMP": tmp_path}, status=status)

    def count(tag, name):
        return len(ElementTree.parse(tmp_path / "results" / f"{name}.xml").findall(f".//{tag}"))

    for step in steps.values():
        run(step)
    for name in ("budget", "rtl", "board"):
        assert count("testcase", name) >= 2
        assert count("failure", name) == 0

    scenario.write_text(scenario.read_text().replace("capacity_mah = 100", "capacity_mah = 10"))
    run(steps["Energy budget"], status=1)
    assert count("failure", "budget") == 1
