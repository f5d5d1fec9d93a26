"""The files of a user's codec, and the arguments with which any compiler builds them."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from eegtwin.firmware_model.settings import CodecSettings
from eegtwin.traces.base.errors import InputError

HEADER = Path(__file__).with_name("codec.h")
TEMPLATE_FILES = HEADER.with_name("codec.c"), HEADER, HEADER.with_name("scenario.toml")

_LIBRARY_SUFFIXES = ".a", ".o", ".so", ".dylib", ".dll"
_LIBRARY = re.compile(r"[^-].*\.(a|o|so|dylib|dll|so(\.\d+)+)")
# GCC fuses a multiplication and an addition only on some processors, which changes their rounding.
_DEFAULT_FLAGS = "-O2", "-g", "-ffp-contract=off"


@dataclass(frozen=True, slots=True, kw_only=True)
class CodecSources:
    """What the `codec` table says about a custom codec's code. Compilers run in `folder`."""

    c_files: tuple[Path, ...]
    python_file: Path | None
    include_dirs: tuple[Path, ...]
    defines: tuple[tuple[str, int | float | str], ...]
    flags: tuple[str, ...]

    @classmethod
    def of(cls, settings: CodecSettings, *, for_arm: bool = False) -> Self:
        """Return the sources that the settings name, or raise InputError."""
        paths = list(dict.fromkeys(map(Path, settings.source)))
        if not paths:
            raise InputError(
                "codec.kind = custom needs codec.source: a .c file, a list of them, or a .py file. "
                "`eegtwin init --codec DIR` writes one to start from."
            )
        for path in paths:
            if path.suffix not in (".c", ".py"):
                raise InputError(
                    f"codec.source takes .c and .py files, not {path}. For a header, put its "
                    "folder in codec.include_dirs. For any other code, build a library and link "
                    "it with codec.flags."
                )
            if not path.is_file():
                raise InputError(f"codec.source names {path}, which does not exist; check the name")
        for folder in settings.include_dirs:
            if not Path(folder).is_dir():
                raise InputError(f"codec.include_dirs names {folder}, which is not a folder")
        scripts = [path for path in paths if path.suffix == ".py"]
        if len(scripts) > 1:
            raise InputError(
                f"codec.source takes one .py file, not {len(scripts)}. Name only the main file, "
                "which can import the others in its folder."
            )
        return cls(
            c_files=tuple(path for path in paths if path.suffix == ".c"),
            python_file=scripts[0] if scripts else None,
            include_dirs=tuple(map(Path, settings.include_dirs)),
            defines=tuple(settings.defines.items()),
            flags=_with_values_attached(
                settings.flags + (settings.arm_flags if for_arm else settings.host_flags)
            ),
        )

    @property
    def folder(self) -> Path:
        """The folder of the first C file. Paths in the flags are relative to it."""
        return self.c_files[0].parent

    @property
    def compile_flags(self) -> list[str]:
        """The arguments that compile one C file. The user's come last, and so take priority."""
        return [
            *_DEFAULT_FLAGS,
            *(f"-I{folder}" for folder in self.include_dirs),
            *(f"-D{name}={value}" for name, value in self.defines),
            *(flag for flag in self.flags if not _is_for_linker(flag)),
            *("-idirafter", str(HEADER.parent)),
        ]

    @property
    def link_flags(self) -> list[str]:
        """The user's arguments, with each library's path made absolute so that it also loads."""
        return [str(self.folder / one) if _LIBRARY.fullmatch(one) else one for one in self.flags]

    def linked_files(self) -> Iterator[Path]:
        """Yield the libraries and objects that the flags name, other than the system's own."""
        names = [flag for flag in self.flags if _LIBRARY.fullmatch(flag)]
        for folder in (flag[2:] for flag in self.flags if flag.startswith("-L")):
            for name in (flag[2:] for flag in self.flags if flag.startswith("-l")):
                names += [f"{folder}/lib{name}{suffix}" for suffix in _LIBRARY_SUFFIXES]
        return (path for name in names if (path := self.folder / name).is_file())


def _is_for_linker(flag: str) -> bool:
    return flag.startswith(("-l", "-L", "-Wl,")) or bool(_LIBRARY.fullmatch(flag))


def _with_values_attached(flags: Iterable[str]) -> tuple[str, ...]:
    """Write `-L lib` as `-Llib`, and so on, so that each flag can be judged by itself."""
    words = iter(flags)
    return tuple(word + next(words, "") if word in ("-L", "-l") else word for word in words)
