"""A progress bar on a terminal, and plain lines in a log file."""

from __future__ import annotations

import contextlib
import datetime
import time
from collections.abc import Callable, Iterator

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from hazardgrid.pipeline.execution.jobs import Job

_LOG_EVERY_SECONDS = 10.0


class _Clock:
    """The rate is measured from the first finished job on, since that one also waits for workers to start."""

    def __init__(self, total: float) -> None:
        self.total, self.done = total, 0.0
        self._first: tuple[float, float] | None = None

    def left(self) -> str:
        began, before = self._first = self._first or (time.monotonic(), self.done)
        if before == self.done < self.total * (1 - 1e-9):
            return "time left unknown"
        seconds = (time.monotonic() - began) * max(self.total - self.done, 0) / max(self.done - before, 1e-12)
        return f"{datetime.timedelta(seconds=round(seconds))} left"


@contextlib.contextmanager
def progress(console: Console | None, total_seconds: float) -> Iterator[Callable[[Job], None]]:
    """A function to call with each finished job. Jobs count by their expected cost."""
    if console is None:
        yield lambda job: None
        return
    clock, logged = _Clock(total_seconds), time.monotonic()
    columns = (TextColumn("{task.description:<22}"), BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    bar = Progress(*columns, TextColumn("{task.fields[left]}"), console=console, disable=not console.is_terminal)
    task = bar.add_task("starting", total=total_seconds, left="")

    def finished(job: Job) -> None:
        nonlocal logged
        clock.done += job.seconds
        bar.update(task, completed=clock.done, description=job.stages[-1].writes[0], left=clock.left())
        last = clock.done >= clock.total * (1 - 1e-9)
        if not console.is_terminal and (last or time.monotonic() - logged > _LOG_EVERY_SECONDS):
            logged = time.monotonic()
            share = f"{clock.done / clock.total:4.0%}"
            console.print(f"{time.strftime('%F %T')} {share} {job.stages[-1].writes[0]}, {clock.left()}")

    with bar if console.is_terminal else contextlib.nullcontext():
        yield finished


@contextlib.contextmanager
def counting(console: Console | None, title: str, total: int) -> Iterator[Callable[[int], None]]:
    """A function to call with how many steps are done. A log file gets one line."""
    if console is None or not console.is_terminal:
        if console:
            console.print(f"{title}: {total} steps.")
        yield lambda done: None
        return
    with Progress(TextColumn(title), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), console=console) as bar:
        task = bar.add_task(title, total=total)
        yield lambda done: bar.update(task, completed=done)
