"""Choose where operators live."""

import functools
import logging
import re
from dataclasses import dataclass
from typing import Any

from dh2._engine.cpu.engine import CpuEngine
from dh2._engine.cuda.engine import CudaEngine, find_cards
from dh2._engine.engine import Engine
from dh2._engine.self_check import mismatch
from dh2._errors import DeviceError, InputError
from dh2._plan.stages import Plan

_log = logging.getLogger("dh2")


@dataclass(frozen=True)
class Choice:
    cards: tuple[Any, ...]  # none for the CPU
    reason: str

    def describe(self) -> str:
        return f"the {'CUDA' if self.cards else 'CPU'} engine: {self.reason}"

    def largest(self, host: int) -> int:
        """The bytes of the largest operator that could be built on the host and then held."""
        return min(host, max((card.capacity for card in self.cards), default=host))

    def engine(self, plan: Plan) -> Engine:
        return CudaEngine(max(self.cards, key=lambda card: card.room()), plan) if self.cards else CpuEngine(plan)


@functools.cache
def _check(card: Any) -> None:
    error = mismatch(lambda plan: CudaEngine(card, plan))
    if error:
        raise DeviceError(
            f"The self-check failed on cuda:{card.index} ({card.name}): {error}. "
            "dh2 will not use a card that computes wrongly. "
            "Check the driver, or choose the device cpu."
        )


def check_name(device: str) -> None:
    if not isinstance(device, str) or not re.fullmatch(r"auto|cpu|cuda(:[0-9]+)?", device):
        raise InputError(f"The device must be auto, cpu, cuda or cuda:N, not {device!r:.60}.")


def choose(device: str) -> Choice:
    check_name(device)
    cards, reason = ((), "it was asked for") if device == "cpu" else find_cards()
    if device.startswith("cuda"):
        chosen = tuple(card for card in cards if device in ("cuda", f"cuda:{card.index}"))
        if not chosen:
            cause = reason or f"the cards are {', '.join(f'cuda:{card.index}' for card in cards)}"
            raise DeviceError(
                f"The device {device} was asked for, but no such GPU works: {cause}. Or choose the device cpu."
            )
        cards = chosen
    for card in cards:
        _check(card)
    choice = Choice(
        cards, reason or ", ".join(f"cuda:{card.index} ({card.name})" for card in cards) + " passed the self-check"
    )
    _log.info("Using %s", choice.describe())
    return choice
