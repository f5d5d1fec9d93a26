"""A change that is worth trying, before it has been run."""

from collections.abc import Sequence
from typing import Any, NamedTuple


class Candidate(NamedTuple):
    """One engineering decision, with all the settings that it takes. `Change` explains the fields.

    One with a `refusal` is known not to work, and is not run.
    """

    kind: str
    description: str
    settings: dict[str, Any]
    caveats: Sequence[str] = ()
    refusal: str = ""
