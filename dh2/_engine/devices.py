"""Choose where operators live."""

import functools
import logging
import re
import warnings
from dataclasses import dataclass

from dh2._engine.cpu.engine import CpuEngine
from dh2._engine.cuda.engine import CudaEngine
from dh2._engine.engine import Engine, Swap
from dh2._engine.self_check import mismatch
from dh2._errors import DeviceError, InputError
from dh2._native.cards import Card, find_cards
from dh2._plan.stages import Plan

_log = logging.getLogger("dh2")


@dataclass(frozen=True)
class Choice:
    cards: tuple[Card, ...]  # none for the CPU
    reason: str

    def describe(self) -> str:
        return f"the {'CUDA' if self.cards else 'CPU'} engine: {self.reason}"

    def largest(self, host: int) -> int:
        """The bytes of the largest operator that could be built and held."""
        return min(host, max((card.capacity for card in self.cards), default=host))

    def failure(self) -> str | None:
        """Of a card that worked before."""
        return next(filter(None, (card.failure() for card in self.cards)), None)

    def card(self) -> Card | None:
        """The one with most room."""
        return max(self.cards, key=lambda card: card.room(), default=None)

    def engine(self, plan: Plan) -> Engine:
        return engine_on(self.card(), plan)


def engine_on(card: Card | None, plan: Plan, swap: Swap | None = None) -> Engine:
    return CudaEngine(card, plan, swap) if card else CpuEngine(plan, swap)


@functools.cache
def _mismatch(card: Card) -> str | None:
    return mismatch(lambda plan: CudaEngine(card, plan))


def failure_of(card: Card) -> str | None:
    """Why a card is not to be used."""
    try:
        error = card.failure() or _mismatch(card)
    except (DeviceError, MemoryError) as failure:
        return str(failure).rstrip(".")
    if error and not card.failure():
        return f"The self-check failed on cuda:{card.index} ({card.name}): {error}"
    return str(error) if error else None


def check_name(device: str) -> None:
    if not isinstance(device, str) or not re.fullmatch(r"auto|cpu|cuda(:[0-9]+)?", device):
        raise InputError(f"The device must be auto, cpu, cuda or cuda:N, not {device!r:.60}.")


def choose(device: str) -> Choice:
    check_name(device)
    cards, broken, reason = ((), (), "it was asked for") if device == "cpu" else find_cards()
    chosen = [card for card in cards if device in ("auto", "cuda", f"cuda:{card.index}")]
    failures = {card: failure for card in chosen if (failure := failure_of(card))}
    causes = [*(each for each in broken if device in ("auto", "cuda") or device + " " in each), *failures.values()]
    names, cards = ", ".join(f"cuda:{card.index}" for card in cards), tuple(c for c in chosen if c not in failures)
    reason = "" if cards else "; ".join(causes) or reason or f"the cards are {names}"
    if not cards and "self-check" in reason:
        raise DeviceError(
            f"{reason}. dh2 will not use a card that computes wrongly. Run `dh2 doctor`, or choose the device cpu."
        )
    if not cards and device.startswith("cuda"):
        raise DeviceError(
            f"The device {device} was asked for, but no such GPU works: {reason}. Or choose the device cpu."
        )
    if causes:
        instead = "the other cards" if cards else "the CPU"
        warnings.warn(f"dh2 uses {instead}, since {'; '.join(causes)}. Run `dh2 doctor`.", stacklevel=3)
    choice = Choice(
        cards, reason or ", ".join(f"cuda:{card.index} ({card.name})" for card in cards) + " passed the self-check"
    )
    _log.info("Using %s", choice.describe())
    return choice
