"""The errors that bankmicro raises on purpose. Each says what, where and what to do next."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from pathlib import Path


class BankmicroError(Exception):
    """Base of every expected failure. `exit_status` is what the command line returns."""

    exit_status = 1


class DataError(BankmicroError):
    """An input was refused. Nothing was published."""

    def __init__(
        self,
        problem: str,
        *,
        file: str | None = None,
        line: int | None = None,
        column: str | None = None,
    ) -> None:
        super().__init__(problem)
        self.problem, self.file, self.line, self.column = problem, file, line, column

    @property
    def place(self) -> str:
        """The file, line and column, as far as they are known. It holds no value from the data."""
        place = " ".join(filter(None, [self.file, f"line {self.line}" if self.line else None]))
        return ", ".join(filter(None, [place, self.column and f"column {self.column}"]))

    def __str__(self) -> str:
        return f"{self.place}: {self.problem}" if self.place else self.problem


class FitError(BankmicroError):
    """The data cannot support the estimate that was asked for."""


class StoreError(BankmicroError):
    """The store cannot be read or written."""


class DamageError(StoreError):
    """A stored file is missing, or is not what was written. `path` is relative to the store."""

    def __init__(self, message: str, path: str = "") -> None:
        super().__init__(message)
        self.path = path

    @classmethod
    def of(cls, root: Path, path: Path) -> DamageError:
        return cls(
            f"{path} is missing or damaged. Restore it from a backup, or run `bankmicro verify`, "
            "which names the way back.",
            path.relative_to(root).as_posix(),
        )


class UsageError(BankmicroError):
    """A command, query or setting is wrong."""

    exit_status = 2


class StoreBusyError(BankmicroError):
    """Another process is writing to the store."""

    exit_status = 3


def nearest(name: str, choices: Iterable[str], cutoff: float = 0.5) -> str | None:
    """The choice most like `name`, ignoring letter case, if any is close."""
    folded = {choice.casefold(): choice for choice in choices}
    matches = difflib.get_close_matches(name.casefold(), folded, n=1, cutoff=cutoff)
    return folded[matches[0]] if matches else None


def did_you_mean(name: str, choices: Iterable[str]) -> str:
    """A sentence that names the nearest choice or, failing that, lists them."""
    choices = list(choices)
    if match := nearest(name, choices):
        return f'Did you mean "{match}"?'
    return f"Choose from: {', '.join(choices[:30])}{', ...' if len(choices) > 30 else ''}."
