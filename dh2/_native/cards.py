"""The GPUs of this machine. CuPy is imported only when they are looked for."""

import functools
from typing import NamedTuple

from dh2._errors import DeviceError, MemoryLimitError
from dh2._native import notices
from dh2_gpu import Card, Host, open_cards

__all__ = ["Card", "Cards", "find_cards"]


class Cards(NamedTuple):
    working: tuple[Card, ...]
    broken: tuple[str, ...]  # what is there, but fails
    reason: str  # why none works, if so


@functools.cache
def find_cards() -> Cards:
    cure = "Other operators are unharmed: delete some, or loosen the tolerance."
    cards, broken, reason = open_cards(
        Host(
            lambda cause: DeviceError(f"{cause}."),
            lambda cause: MemoryLimitError(f"{cause}. {cure}"),
            lambda: notices.compiling("CUDA kernels"),
        )
    )
    return Cards(tuple(cards), tuple(broken), reason)
