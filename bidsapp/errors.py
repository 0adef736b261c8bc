"""Errors that a user can act on. Each carries its exit code from the BIDS execution draft."""

# A recording's note that begins so is listed under "Needs attention" on its page.
CAUTION = "Caution: "


class VieegError(Exception):
    """A failure with a subject (usually a file), a cause and a remedy."""

    exit_code = 1

    def __init__(self, subject: object, cause: str, remedy: str) -> None:
        super().__init__(str(subject), cause, remedy)
        self.subject, self.cause, self.remedy = str(subject), cause, remedy

    def __str__(self) -> str:
        return f"{self.subject}: {self.cause.rstrip('.')}. {self.remedy}"


class InvalidBidsError(VieegError):
    """The input is not a valid BIDS dataset."""

    exit_code = 16


class UnknownLevelError(VieegError):
    """The analysis level is not one that vieeg has."""

    exit_code = 17


class NoMatchError(VieegError):
    """The chosen participants or filters match nothing."""

    exit_code = 18


class UsageError(VieegError):
    """A flag or a setting is wrong."""

    exit_code = 64


class DataError(VieegError):
    """A file is there, but its content cannot be used."""

    exit_code = 65


class MissingInputError(VieegError):
    """A file or folder that is needed is missing or cannot be read."""

    exit_code = 66


class OutputError(VieegError):
    """The output folder cannot be created or used."""

    exit_code = 73


class StorageError(VieegError):
    """Reading or writing failed, as on a full disk."""

    exit_code = 74


class UnusableSignalError(ValueError):
    """Data cannot be used, as found by a stage that does not know the file's name.

    The pipeline adds the name, and turns this into a :class:`DataError`.
    """

    def __init__(self, cause: str, remedy: str) -> None:
        super().__init__(cause, remedy)
        self.cause, self.remedy = cause, remedy

    def __str__(self) -> str:
        return f"{self.cause}. {self.remedy}"


def brief(error: BaseException) -> str:
    """Return the first line of a library's exception, to quote as a cause."""
    lines = str(error).strip().splitlines()
    return lines[0][:200] if lines else type(error).__name__
