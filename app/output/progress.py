"""Progress on standard error: a bar on a terminal, and plain lines with the time elsewhere."""

from __future__ import annotations

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from .text import printable

if TYPE_CHECKING:
    from rich.progress import Progress


class _Lines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        time = logging.Formatter().formatTime(record, "%Y-%m-%d %H:%M:%S")
        print(time, printable(record.getMessage()), file=sys.stderr, flush=True)


class _Bar(logging.Handler):
    """A record's `progress` is (done, total), with no total if unknown. The bar goes when done."""

    bar: Progress | None = None

    def emit(self, record: logging.LogRecord) -> None:
        from rich import progress
        from rich.console import Console

        text = printable(record.getMessage())
        if not hasattr(record, "progress"):
            print(text, file=sys.stderr)
            return
        done, total = record.progress
        if self.bar is None or done == 0:
            self.close()
            label = progress.TextColumn("{task.description}", markup=False)
            columns = label, progress.BarColumn(), progress.TaskProgressColumn()
            self.bar = progress.Progress(
                *columns,
                progress.TimeElapsedColumn(),
                console=Console(stderr=True),
                transient=True,
                redirect_stdout=False,
            )
            self.bar.add_task(text, total=total)
            self.bar.start()
        self.bar.update(self.bar.task_ids[0], description=text, completed=done, total=total)
        if done == total:
            self.close()

    def close(self) -> None:
        if self.bar:
            self.bar.stop()
        self.bar = None


@contextmanager
def showing_progress() -> Iterator[None]:
    log = logging.getLogger("bankmicro")
    handler, level = (_Bar() if sys.stderr.isatty() else _Lines(logging.INFO)), log.level
    log.addHandler(handler)
    log.setLevel(logging.DEBUG)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
        handler.close()
