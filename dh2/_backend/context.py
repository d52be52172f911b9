"""The one thing that is passed down to say where work is done."""

from dataclasses import dataclass

from dh2._backend import devices, memory
from dh2._backend.backend import Backend
from dh2._backend.ranks import ONE_RANK, Ranks


@dataclass(frozen=True)
class Context:
    backend: Backend
    ranks: Ranks
    memory_limit: int  # the bytes that this rank's operators may take

    @staticmethod
    def on(device: str, ranks: Ranks = ONE_RANK) -> "Context":
        """On the best device of that name, with all the memory that this rank may use there."""
        return Context.of(devices.choose(ranks.device(device)), ranks)

    @staticmethod
    def of(choice: devices.Choice, ranks: Ranks = ONE_RANK) -> "Context":
        return Context(choice.backend(), ranks, choice.largest(memory.host_limit() // ranks.on_host))
