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
    exit_code = 16


class UnknownLevelError(VieegError):
    exit_code = 17


class NoMatchError(VieegError):
    exit_code = 18


class UsageError(VieegError):
    exit_code = 64


class DataError(VieegError):
    exit_code = 65


class MissingInputError(VieegError):
    exit_code = 66


class OutputError(VieegError):
    exit_code = 73


class StorageError(VieegError):
    exit_code = 74


class UnusableSignalError(ValueError):
    """Raised by stages that do not know the file's name; the pipeline turns it into a DataError."""

    def __init__(self, cause: str, remedy: str) -> None:
        super().__init__(cause, remedy)
        self.cause, self.remedy = cause, remedy

    def __str__(self) -> str:
        return f"{self.cause}. {self.remedy}"


def brief(error: BaseException) -> str:
    """One line of a library's exception, to quote as a cause."""
    lines = str(error).strip().splitlines()
    return lines[0][:200] if lines else type(error).__name__
