"""Finished work, kept beside the output so that a killed run can resume."""

import hashlib
import json
import os
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from jamc._files.books.records import Outcome
from jamc._files.reports.output import check_output, writing

# Each save waits for the disk, which can take longer than a trade does.
_SECONDS_BETWEEN_SAVES = 1.0


class Journal:
    """The outcomes of one run so far, in `done`. Each is a named tuple of that `kind`.

    `key` is everything else that they depend on, such as the version and the seed, as a value whose `repr`
    is the same in every process. With no `output`, nothing is stored.

    Each line carries a checksum of the key and its own content. One test therefore rejects both a torn
    line and a line from another run, and a run with mistyped flags destroys nothing until it finishes.
    """

    def __init__(
        self,
        output: str | os.PathLike[str] | None,
        *,
        source: str | os.PathLike[str],
        key: object,
        kind: Callable[..., Any] = Outcome,
    ) -> None:
        self.path = None if output is None else Path(f"{os.fspath(output)}.jamc-journal")
        self.done: dict[Any, Any] = {}
        self._key, self._kind = ascii(key).encode(), kind
        self._unsaved: dict[Any, Any] = {}
        self._saved_at = time.monotonic()
        if output is not None and self.path is not None:
            check_output(output, source=source)
            check_output(self.path, source=source)
            with writing(self.path), suppress(FileNotFoundError), self.path.open("rb") as file:
                for line in file:
                    self._restore(line)

    def add(self, outcomes: Mapping[Any, Any]) -> None:
        """They are recorded within a second, or else at the end of the journal's `with` block."""
        self._unsaved |= outcomes
        if time.monotonic() - self._saved_at >= _SECONDS_BETWEEN_SAVES:
            self.record({})

    def __enter__(self) -> None:
        pass

    def __exit__(self, *_: object) -> None:
        if self._unsaved:
            self.record({})

    def record(self, outcomes: Mapping[Any, Any]) -> None:
        """They are on disk when this returns, with all that were added."""
        outcomes, self._unsaved = self._unsaved | dict(outcomes), {}
        if self.path is not None:
            content = json.dumps(
                [(name, *outcome) for name, outcome in outcomes.items()], default=_plain
            ).encode()
            with writing(self.path), self.path.open("ab") as file:
                # The leading line end closes whatever a killed run left unfinished.
                file.write(b"\n" + self._checksum(content) + b" " + content)
                file.flush()
                os.fsync(file.fileno())
        self.done |= outcomes
        self._saved_at = time.monotonic()

    def discard(self) -> None:
        """Remove the file, once the output is written."""
        if self.path is not None:
            with writing(self.path):
                self.path.unlink(missing_ok=True)

    def _restore(self, line: bytes) -> None:
        checksum, _, content = line.strip().partition(b" ")
        if checksum == self._checksum(content):
            self.done |= {name: self._kind(*outcome) for name, *outcome in json.loads(content)}

    def _checksum(self, content: bytes) -> bytes:
        return hashlib.sha256(self._key + b"\n" + content).hexdigest().encode()


def _plain(value: Any) -> Any:
    return dict(value) if isinstance(value, Mapping) else value.tolist()
