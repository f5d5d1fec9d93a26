"""Trained models on disk: JSON with a kind and a format, and nothing that can run."""

import json
from pathlib import Path
from typing import ClassVar, Self

from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.settings import Settings, check_format
from eegtwin.traces.base.text import read_text

FORMAT = 1


class ModelFile(Settings):
    """A subclass declares a field `kind` with a default, by which its files are known."""

    NOUN: ClassVar[str]
    FILE_NAME: ClassVar[str]
    WRITER: ClassVar[str]  # the command that trains one

    format: int = FORMAT

    def to_json(self) -> str:
        """A key to a line."""
        lines = (
            f" {json.dumps(key)}: {json.dumps(value)}" for key, value in self.model_dump().items()
        )
        return "{\n" + ",\n".join(lines) + "\n}\n"

    @classmethod
    def load(cls, path: Path) -> Self:
        """Read the file, or the folder that holds one."""
        path = path / cls.FILE_NAME if path.is_dir() else path
        way_out = f"Name a {cls.FILE_NAME} that `{cls.WRITER}` wrote."
        text = read_text(path)
        try:
            table = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{path} is damaged or is not JSON ({error}). {way_out}") from None
        if not isinstance(table, dict) or table.get("kind") != cls.model_fields["kind"].default:
            raise InputError(f"{path} is not a {cls.NOUN}. {way_out}")
        check_format(table.get("format"), FORMAT, path)
        try:
            return cls.parse(table)
        except InputError as error:
            raise InputError(f"{path} is damaged: {str(error)[:300]}. {way_out}") from None
