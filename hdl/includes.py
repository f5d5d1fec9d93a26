"""Find the files that Verilog sources refer to: headers, and `$readmem` memory contents.

Their names are relative to the sources' folder. A cached build depends on these files as it does on
the sources.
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
    """Return the files, keyed by their names in the Verilog. The compiler reports missing ones."""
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
    """Copy the included files into `folder`, except those outside the sources' folder."""
    for name, path in included_files(sources).items():
        if not Path(name).anchor and ".." not in Path(name).parts:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, folder / name)
