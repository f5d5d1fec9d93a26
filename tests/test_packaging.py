import importlib.util
import os
import shlex
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

import pytest

from eegtwin.traces.base import builds
from eegtwin.traces.base.errors import InputError, need_extra

ROOT = Path(__file__).parents[1]


def test_every_folder_with_source_or_data_goes_into_the_wheel():
    config = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]
    folders = {
        ".".join(("eegtwin", *path.parent.relative_to(ROOT).parts))
        for top in config["package-dir"].values()
        for path in (ROOT / top).rglob("*")
        if path.suffix in (".py", ".toml", ".html", ".v", ".sv", ".c", ".cs")
    }
    assert folders == set(config["packages"])


def test_help_loads_no_heavy_library():
    check = "import sys, eegtwin.tools.cli.app; print({'numpy', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", check], text=True) == "set()\n"


def hint(extra):
    with pytest.raises(InputError) as refusal:
        need_extra(extra, "absent_library")
    return shlex.split(str(refusal.value).partition("Run: ")[2])


@pytest.mark.parametrize("extra", ["hil", "cluster"])
def test_a_hint_installs_the_extras_libraries_into_this_python(extra):
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    libraries = extras["optional-dependencies"][extra]
    assert hint(extra) == [sys.executable, "-m", "pip", "install", *libraries]


def test_a_hint_installs_the_clone_again_if_its_install_is_older_than_the_extra():
    assert hint("newer")[-3:] == ["install", "--editable", f"{ROOT.resolve()}[newer]"]


def test_a_hint_reaches_an_environment_that_has_no_pip(monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    assert hint("hil")[:4] == ["pip", "--python", sys.executable, "install"]


@pytest.fixture
def temporary_cache(tmp_path, monkeypatch):
    """Where builds belong when no folder can be made in the home, even by root."""
    (tmp_path / "file").touch()
    monkeypatch.setattr(os, "environ", {"HOME": str(tmp_path / "file/home")})
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return tmp_path / f"eegtwin-{os.geteuid()}"


def test_builds_are_kept_with_no_home(temporary_cache):
    assert builds.cached_build("toy", [], lambda folder: None).parent == temporary_cache
    assert temporary_cache.stat().st_mode & 0o777 == 0o700


def test_builds_are_kept_for_a_user_with_no_account(temporary_cache, monkeypatch):
    monkeypatch.setattr(os, "environ", {})
    monkeypatch.setattr("pwd.getpwuid", {}.__getitem__)
    assert builds.cache_folder() == temporary_cache


@pytest.mark.parametrize("flaw", ["open", "link", "another's"])
def test_a_cache_that_others_could_fill_is_passed_over(temporary_cache, monkeypatch, flaw):
    if flaw == "open":
        temporary_cache.mkdir()
        temporary_cache.chmod(0o777)
    elif flaw == "link":
        temporary_cache.symlink_to(tempfile.mkdtemp())
    else:
        other = os.geteuid() + 1
        monkeypatch.setattr(os, "geteuid", lambda: other)
        temporary_cache = temporary_cache.with_name(f"eegtwin-{other}")
    folder = builds.cache_folder()
    assert folder.is_dir()
    assert folder.resolve() != temporary_cache.resolve()


def test_a_library_borrows_our_cache_only_if_it_has_none(temporary_cache):
    os.environ["CHOSEN"] = "mine"
    builds.redirect_cache("CHOSEN", "library")
    builds.redirect_cache("HOMELESS", "library")
    os.environ["HOME"] = str(temporary_cache.parent)
    builds.redirect_cache("AT_HOME", "library")
    lent = [os.environ.get(name) for name in ("CHOSEN", "HOMELESS", "AT_HOME")]
    assert lent == ["mine", str(temporary_cache / "library"), None]
