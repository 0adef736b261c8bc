"""FILE.py:FUNCTION, as a user names their own method."""

from dataclasses import dataclass
from pathlib import Path

from bidsapp.errors import MissingInputError

FORM = "Give --custom-method FILE.py:FUNCTION."


@dataclass(frozen=True)
class FunctionPath:
    """A function in a Python file. As text, it means the same in any working folder."""

    file: Path
    function: str

    def __str__(self) -> str:
        return f"{self.file}:{self.function}"

    @classmethod
    def parse(cls, text: str) -> "FunctionPath":
        """The file must exist; it is not run."""
        file, _, function = (part.strip() for part in text.rpartition(":"))
        if not file or not function:
            raise MissingInputError(text, "it does not name both a file and a function", FORM)
        if not (path := Path(file).expanduser().absolute()).is_file():
            raise MissingInputError(text, "there is no such file", FORM)
        return cls(path, function)
