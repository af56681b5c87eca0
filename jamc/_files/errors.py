"""What can go wrong with a file. Every message is written for the user and can be printed as it is."""

import re
import unicodedata
from collections.abc import Callable

# Controls, format characters such as U+202E, lone surrogates, and line and paragraph separators.
_UNSAFE = ("Cc", "Cf", "Cs", "Zl", "Zp")
# Inside a Persian word or an emoji, a joiner is part of the spelling.
_SUSPECT = re.compile(r"(?!(?<=[^\0-~])[\u200c\u200d][^\0-~])[^ -~]")


class FileError(ValueError):
    """A problem that stops the whole command."""


class UnreadableFile(FileError):
    """The input yields no table."""


class UnwritableFile(FileError):
    """The output cannot, or must not, be written."""


class BadValue(ValueError):
    """A text is not the value it should be. The message continues a sentence that starts with the text."""


class BadCell(Exception):
    """A problem that stops one row."""

    def __init__(self, column: str, cause: str) -> None:
        super().__init__(f"{column}: {cause}")


def quoted(text: str, width: int = 40) -> str:
    """The user's own text, short and safe to show inside a message."""
    return repr(text if len(text) <= width else text[: width - 3] + "...")


def escaped(text: str, escape: Callable[[str], str] = lambda char: ascii(char)[1:-1]) -> str:
    """The text with nothing in it that could steer a terminal, or hide or reorder what is shown."""
    return _SUSPECT.sub(lambda x: escape(x[0]) if unicodedata.category(x[0]) in _UNSAFE else x[0], text)
