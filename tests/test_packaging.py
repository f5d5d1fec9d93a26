import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_every_folder_with_source_or_data_goes_into_the_wheel():
    config = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]
    folders = {
        ".".join(("eegtwin", *path.parent.relative_to(ROOT).parts))
        for top in config["package-dir"].values()
        for path in (ROOT / top).rglob("*")
        if path.suffix in (".py", ".toml", ".html", ".v", ".sv", ".c")
    }
    assert folders == set(config["packages"])


def test_help_loads_no_heavy_library():
    check = "import sys, eegtwin.tools.cli.app; print({'numpy', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", check], text=True) == "set()\n"
