"""The files that Verilog sources name: headers, and the contents of memories.

A name is relative to the sources' folder. Builds depend on these files as on the sources.
"""

import re
import shutil
from collections.abc import Sequence
from pathlib import Path

_COMMENT_OR_NAME = re.compile(
    r'//[^\n]*|/\*.*?\*/|(?:`include|\$readmem[bh]\s*\()\s*"([^"\n]+)"', re.DOTALL
)
_HEADERS = (".vh", ".svh")


def included_files(sources: Sequence[Path]) -> dict[str, Path]:
    """Return each file by the name that it is given. A missing one is left for the compiler."""
    if not sources:
        return {}
    folder = sources[0].parent
    # A macro can name a header too, so those beside the sources always count.
    found = {
        path.name: path
        for path in sorted(folder.iterdir())
        if path.suffix in _HEADERS and path.is_file()
    }
    unread = [*sources, *found.values()]
    while unread:
        for name in _COMMENT_OR_NAME.findall(unread.pop().read_text("utf-8", "replace")):
            if name not in found and (folder / name).is_file():
                found[name] = folder / name
                unread.append(folder / name)
    return found


def copy_included(sources: Sequence[Path], folder: Path) -> None:
    """Copy those that lie in or below the sources' folder, for a tool that runs in `folder`."""
    for name, path in included_files(sources).items():
        if not Path(name).anchor and ".." not in Path(name).parts:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, folder / name)
