"""The one error of the file layer, and the wording that its messages share."""

import os

StrPath = str | os.PathLike[str]


class FileFormatError(ValueError):
    """A file cannot be read or written. The message is ``file:line: cause; remedy``.

    `path` names the file. `line` counts from 1, and is None if no one line is at fault.
    """

    def __init__(self, path: StrPath, line: int | None, cause: str, remedy: str) -> None:
        self.path = os.fspath(path)
        self.line = None if line is None else int(line)
        self.cause = cause
        self.remedy = remedy
        super().__init__(self.path, self.line, cause, remedy)

    def __str__(self) -> str:
        return located(self.path, self.line, f"{self.cause}; {self.remedy}")


def located(path: str, line: int | None, message: str) -> str:
    return f"{path}: {message}" if line is None else f"{path}:{line}: {message}"


def quoted(text: str) -> str:
    """Text from a file, short and with its control characters escaped."""
    return repr(text if len(text) <= 40 else text[:37] + "...")
