"""From the names in a scenario to applications."""

import importlib
import runpy
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from eegtwin.host.applications.application import Application
from eegtwin.host.applications.depression import DEPRESSION
from eegtwin.host.applications.mci import MCI
from eegtwin.host.applications.user_code import announce, as_bad_input
from eegtwin.traces.base.errors import InputError, nearest

BUILT_IN = {"mci": MCI, "depression": DEPRESSION}


def short_name(reference: str) -> str:
    """Return the name under which results list an application."""
    return reference.rpartition(":")[2]


def find_applications(references: Iterable[str]) -> dict[str, Application]:
    """Each reference is a built-in's name, FILE.py:OBJECT or MODULE:OBJECT."""
    found = {}
    for reference in references:
        if short_name(reference) in found:
            raise InputError(f"two applications are named {short_name(reference)}; list it once")
        found[short_name(reference)] = _find(reference)
    return found


def _find(reference: str) -> Application:
    place, _, name = reference.rpartition(":")
    if not place:
        if name not in BUILT_IN:
            raise InputError(
                f"there is no application {name!r}; the nearest is {nearest(name, BUILT_IN)}. "
                "Name your own as FILE.py:OBJECT or MODULE:OBJECT."
            )
        return BUILT_IN[name]
    announce(place)
    with as_bad_input(f"cannot load {place}", "check its name, or mend it"):
        members = (
            _run_script(place) if place.endswith(".py") else vars(importlib.import_module(place))
        )
    application = members.get(name)
    if not isinstance(application, Application):
        raise InputError(f"{place} needs an eegtwin.host.Application named {name}; define one")
    return application


def _run_script(path: str) -> dict[str, Any]:
    """As for any script, its neighbours can be imported."""
    folder = str(Path(path).absolute().parent)
    sys.path.insert(0, folder)
    try:
        return runpy.run_path(path)
    finally:
        sys.path.remove(folder)
