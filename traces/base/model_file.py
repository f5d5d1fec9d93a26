"""The file format of trained models: JSON with a kind and a version, and no code that could run."""

import json
from pathlib import Path
from typing import ClassVar, Self

from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.settings import Settings, check_format
from eegtwin.traces.base.text import read_text

FORMAT = 1


class ModelFile(Settings):
    """The base class of a trained model that is saved as JSON.

    A subclass declares a field `kind` with a default value, which identifies its files. It also
    sets `NOUN`, what error messages call the model, and `FILE_NAME`, the file's usual name.
    """

    NOUN: ClassVar[str]
    FILE_NAME: ClassVar[str]
    WRITER: ClassVar[str]  # the command that trains one

    format: int = FORMAT

    def to_json(self) -> str:
        """Return the model as JSON text, with each key on a line of its own."""
        table = self.model_dump()
        lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in table.items())
        return "{\n" + ",\n".join(lines) + "\n}\n"

    @classmethod
    def load(cls, path: Path) -> Self:
        """Read and check a model. `path` is the file, or a folder that holds `FILE_NAME`."""
        path = path / cls.FILE_NAME if path.is_dir() else path
        advice = f"Name a {cls.FILE_NAME} that `{cls.WRITER}` wrote."
        text = read_text(path)
        try:
            table = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{path} is damaged or is not JSON ({error}). {advice}") from None
        if not isinstance(table, dict) or table.get("kind") != cls.model_fields["kind"].default:
            raise InputError(f"{path} is not a {cls.NOUN}. {advice}")
        check_format(table.get("format"), FORMAT, path)
        try:
            return cls.parse(table)
        except InputError as error:
            raise InputError(f"{path} is damaged: {str(error)[:300]}. {advice}") from None
