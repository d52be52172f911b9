"""Word that kernels are being compiled, which may take a minute with no other sign."""

import logging
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

_said = set[str]()


def _on_the_terminal(what: str) -> None:
    if what not in _said:
        _said.add(what)
        message = f"dh2 is compiling its {what} for this machine. That takes up to two minutes, and happens once."
        logging.getLogger("dh2").info(message)
        with suppress(AttributeError, ValueError, OSError):
            if Notices.always or sys.stderr.isatty():
                print(message, file=sys.stderr, flush=True)


class Notices:
    always = False  # whether to print even where no terminal is
    listener: Callable[[str], None] = staticmethod(_on_the_terminal)
    delegate: Callable[[Any, Any], None] | None = None  # may put a kernel, for a signature, into the cache


def compiling(what: str = "CPU kernels") -> None:
    Notices.listener(what)
