"""A line of progress. The client does without tqdm, so that it needs only NumPy, SciPy and httpx."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

Progress = bool | Callable[[float], None] | None


def _note(record: Mapping[str, Any]) -> str:
    if record.get("queue_position"):
        return f"waiting, number {record['queue_position']} in the queue"
    return "the server is compiling kernels, this once" if record.get("compiling") else ""


@contextlib.contextmanager
def progress_line(name: str, wanted: Progress) -> Iterator[Callable[[Mapping[str, Any]], None]]:
    """Yields a function that takes a record. Unless told, the line shows on a terminal alone."""
    shown = bool(sys.stderr and sys.stderr.isatty()) if wanted is None else bool(wanted) and not callable(wanted)
    began = time.monotonic()

    def show(record: Mapping[str, Any]) -> None:
        if callable(wanted):
            wanted(record["progress"])
        if shown:
            bar = "#" * round(20 * record["progress"])
            seconds = time.monotonic() - began
            line = f"{name}: {record['progress']:4.0%}|{bar:20}| {seconds:.0f} s {_note(record)}"
            print(f"\r{line:79}", end="", file=sys.stderr, flush=True)

    show({"progress": 0.0})
    try:
        yield show
    finally:
        if shown:
            print(file=sys.stderr)
