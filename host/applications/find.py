"""Look up the applications that a scenario names, and load those that the user wrote."""

import importlib
from collections.abc import Iterable

from eegtwin.host.applications.application import Application
from eegtwin.host.applications.depression import DEPRESSION
from eegtwin.host.applications.mci import MCI
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.nearest import way_out
from eegtwin.traces.base.settings import spelled
from eegtwin.traces.base.user_code import announce, as_bad_input, run_script

BUILT_IN = {"mci": MCI, "depression": DEPRESSION}


def short_name(reference: str) -> str:
    """Return the name under which results list an application."""
    return str(spelled(reference, BUILT_IN)).rpartition(":")[2]


def find_applications(references: Iterable[str]) -> dict[str, Application]:
    """Return the applications, keyed by `short_name`.

    Each reference is a built-in application's name, FILE.py:OBJECT or MODULE:OBJECT.
    """
    found = {}
    for reference in references:
        if short_name(reference) in found:
            raise InputError(
                f"two applications are named {short_name(reference)}; list each name once"
            )
        found[short_name(reference)] = _find(reference)
    return found


def _find(reference: str) -> Application:
    source, name = reference.rpartition(":")[0], short_name(reference)
    if not source or name.endswith(".py"):  # the only colon of C:\app.py is its drive's
        if name not in BUILT_IN:
            raise InputError(
                f"there is no application {reference!r}; {way_out(name, BUILT_IN)}. "
                "Name your own as FILE.py:OBJECT or MODULE:OBJECT."
            )
        return BUILT_IN[name]
    announce(source)
    with as_bad_input(f"cannot load {source}", "check the name, or correct the code"):
        members = (
            run_script(source) if source.endswith(".py") else vars(importlib.import_module(source))
        )
    application = members.get(name)
    if not isinstance(application, Application):
        raise InputError(f"{source} needs an eegtwin.host.Application named {name}; define one")
    return application
