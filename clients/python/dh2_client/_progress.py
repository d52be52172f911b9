"""A line of progress. The client does without tqdm, so that it needs only NumPy, SciPy and httpx."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def progress_line(name: str, wanted: bool | None) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the share done. Unless told, the line shows on a terminal alone."""
    shown, began = bool(sys.stderr and sys.stderr.isatty()) if wanted is None else wanted, time.monotonic()

    def show(share: float) -> None:
        if shown:
            bar = ("#" * round(30 * share)).ljust(30)
            print(
                f"\r{name}: {share:4.0%}|{bar}| {time.monotonic() - began:.0f} s", end="", file=sys.stderr, flush=True
            )

    show(0)
    try:
        yield show
    finally:
        if shown:
            print(file=sys.stderr)
