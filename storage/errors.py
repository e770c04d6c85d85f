"""The errors that a user's files and stores can cause."""

from collections.abc import Mapping, Sequence
from typing import Any, Self


class FileError(ValueError):
    """An input file that cannot be used. The message names the place and the cause."""


class Doubt(FileError):
    """A file that can be read, but may mean something else. The store that it joins may tell what."""

    def __init__(self, message: str, **choices: Sequence[Any]) -> None:
        super().__init__(message)
        self.choices = choices
        """For each setting that would settle it, the values that remain credible."""
        self.by_file: Mapping[str, str] = {}
        """Every doubtful file with its message; empty if the doubt is about them all together."""

    @classmethod
    def first_of(cls, doubts: Mapping[str, Self]) -> Self:
        first = next(iter(doubts.values()))
        first.by_file = {file: str(doubt) for file, doubt in doubts.items()}
        return first


class StoreError(ValueError):
    """A store that cannot be read or written as asked."""


class StoreUnavailableError(StoreError, OSError):
    """Storage that does not answer, or a lock that was lost. The same command may succeed later."""
