"""A TOML file's content, and the line and column at which each character of its strings is written."""

import bisect
import functools
import re
import tomllib
from pathlib import Path
from typing import Any

from jamc._files import limits
from jamc._files.errors import UnreadableFile
from jamc._files.tables.text import decode

# Of brackets, and of the parts of a dotted key, in which `tomllib` takes quadratic time.
MAX_NESTING = 16

Keys = tuple[str | int, ...]

# A string that is never closed matches too, so that no text is searched twice.
_STRING = (
    r'"""(?:[^"\\]++|\\[\s\S]|"(?!""))*+(?:"{3,5})?'
    r"|'''(?:[^']++|'(?!''))*+(?:'{3,5})?"
    r'|"(?:[^"\\\n]++|\\.)*+"?'
    r"|'[^'\n]*+'?"
)
_COMMENT_OR_STRING = re.compile(rf"#.*+|(?P<equals>=[ \t]*+)?(?P<string>{_STRING})")
_LONG_KEY = re.compile(rf"(?:\.[^.\n=,]*+){{{MAX_NESTING}}}")
# What is written for one character. A backslash at the end of a line stands for none.
_CHARACTER = re.compile(r"(?P<nothing>\\[ \t]*\n[ \t\n]*)|\\u.{4}|\\U.{8}|\\x.{2}|\\.|[\s\S]")


class TomlFile:
    """`name` is what messages call it."""

    def __init__(self, name: str, text: str) -> None:
        self.name, self._text = name, re.sub(r"\r\n?", "\n", text)
        _check_nesting(self._text)
        try:
            self.content: dict[str, Any] = tomllib.loads(self._text)
        except tomllib.TOMLDecodeError as error:
            raise UnreadableFile(f"is not valid TOML: {error}") from None
        except ValueError:
            raise UnreadableFile("has a number of too many digits") from None

    @classmethod
    def read(cls, path: Path, notes: list[str]) -> "TomlFile":
        try:
            with path.open("rb") as file:
                data = file.read(limits.MAX_FILE_BYTES + 1)
        except OSError as error:
            raise UnreadableFile(f"cannot be read ({error.strerror})") from None
        if len(data) > limits.MAX_FILE_BYTES:
            limit = limits.MAX_FILE_BYTES // limits.MEGABYTE
            raise UnreadableFile(f"is larger than the limit of {limit} MB; split it")
        if not data.strip():
            raise UnreadableFile("is empty")
        return cls(str(path), decode(data, None, notes))

    def line_of(self, keys: Keys) -> int | None:
        """That on which a string begins, if there is one under those keys."""
        start = self._start_of(keys)
        return None if start is None else bisect.bisect(self._line_starts, start)

    def place_of(self, keys: Keys, index: int) -> tuple[int, int]:
        """The line and column, from 1, of a character of the string under those keys."""
        text, start = self._text, self._start_of(keys) or 0
        quote = text[start]
        is_long = text.startswith(quote * 3, start)
        at = start + (3 + text.startswith("\n", start + 3) if is_long else 1)
        if quote == "'":
            at += index
        else:
            for written in _CHARACTER.finditer(text, at):
                at = written.start()
                if not written["nothing"] and (index := index - 1) < 0:
                    break
        line = bisect.bisect(self._line_starts, at)
        return line, at - self._line_starts[line - 1] + 1

    @functools.cached_property
    def _line_starts(self) -> list[int]:
        return [0, *(end.end() for end in re.finditer("\n", self._text))]

    def _start_of(self, keys: Keys) -> int | None:
        entry: Any = self._starts
        for key in keys:
            entry = entry[key] if isinstance(key, int) else entry.get(key, {})
        return int(entry) if isinstance(entry, str) else None

    @functools.cached_property
    def _starts(self) -> dict[str, Any]:
        """The content with each string's offset in its place, since `tomllib` keeps no positions."""
        return tomllib.loads(
            _COMMENT_OR_STRING.sub(lambda x: f'="{x.start("string")}"' if x["equals"] else x[0], self._text)
        )


def _check_nesting(text: str) -> None:
    bare = _COMMENT_OR_STRING.sub(lambda x: x["equals"] or "", text)
    too_deep = UnreadableFile(f"is nested deeper than the limit of {MAX_NESTING}")
    if _LONG_KEY.search(bare):
        raise too_deep
    depth = 0
    for bracket in re.finditer(r"[][{}]", bare):
        if (depth := depth + (1 if bracket[0] in "[{" else -1)) > MAX_NESTING:
            raise too_deep
