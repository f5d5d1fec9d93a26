"""The command lines of `eegtwin inspect` and `eegtwin segment`, which each read one recording."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from eegtwin import tools
from eegtwin.tools.cli.options import A_RECORDING, AsJson, Out, RateHz

File = Annotated[Path, Argument(metavar="FILE", help=A_RECORDING)]


def inspect(file: File, rate_hz: RateHz = None, out: Out = None, as_json: AsJson = False) -> None:
    """Show what is understood of a recording, and what is assumed."""
    from eegtwin.tools.cli.terminal import show
    from eegtwin.tools.commands.inspect.report import inspect_document

    result = tools.inspect(file, rate_hz=rate_hz, out=out)
    show(result, inspect_document(result), as_json=as_json, out=out)


def segment(
    file: File,
    channel: Annotated[str | None, Option(metavar="NAME", help="Default: the first.")] = None,
    rate_hz: RateHz = None,
    window: Annotated[
        int | None, Option(metavar="N", help="Samples in each of two windows. Default: a second's.")
    ] = None,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Find where a channel's rhythm or amplitude changes, by its non-linear energy."""
    from eegtwin.tools.cli.terminal import progress_bar, show
    from eegtwin.tools.commands.segment.report import segment_document

    with progress_bar("Segmenting"):
        result = tools.segment(file, channel=channel, rate_hz=rate_hz, window=window, out=out)
    show(result, segment_document(result), as_json=as_json, out=out)
