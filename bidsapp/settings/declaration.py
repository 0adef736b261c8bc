"""How a setting is declared: on its own by a method or an analysis, or as a field of a stage."""

from dataclasses import dataclass, field, fields
from typing import Any

from bidsapp.settings.checks import checked


@dataclass(frozen=True)
class Setting:
    """One key of the settings file.

    A method or an analysis declares its own in its file, and reads it as ``settings[SETTING]``.

    Parameters
    ----------
    name : str
        The key. It ends in its unit, where it has one.
    default : bool, int, float, str or tuple
        Its type is the type of every value.
    help : str
        A sentence for docs/settings.md.
    allowed : tuple
        A closed range, or the choices.
    """

    name: str
    default: Any
    help: str
    allowed: tuple = ()

    def checked(self, value: Any) -> Any:
        """``value`` in the default's type; a UsageError if it is not allowed."""
        return checked(self.name, value, self.default, self.allowed)


def setting(default: Any, text: str, allowed: tuple = ()) -> Any:
    """A field of a :class:`StageSettings`. The arguments are those of :class:`Setting`."""
    return field(default=default, metadata={"help": text, "allowed": allowed})


@dataclass(frozen=True)
class StageSettings:
    """The settings of one stage, which are checked as it is made."""

    def __post_init__(self) -> None:
        for own in self.declarations():
            object.__setattr__(self, own.name, own.checked(getattr(self, own.name)))

    @classmethod
    def declarations(cls) -> list[Setting]:
        """One for each field."""
        return [Setting(spec.name, spec.default, **spec.metadata) for spec in fields(cls)]
