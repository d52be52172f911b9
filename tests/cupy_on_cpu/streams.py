"""A stream is a queue of work, which runs only as far as something waits for it."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from tests.cupy_on_cpu.errors import Code, CudaError


@dataclass(frozen=True)
class Work:
    """What to run, and what it adds to the counters."""

    run: Callable[[], object]
    kernel: str = ""
    uploaded: int = 0
    downloaded: int = 0
    copied: int = 0


@dataclass
class Graph:
    nodes: list[Work]
    valid: bool = True


class Stream:
    def __init__(self, card: int, blocking: bool) -> None:
        self.card, self.blocking = card, blocking  # a blocking stream takes turns with the default stream
        self.capture: Graph | None = None
        self.queue: deque[Callable[[], object]] = deque()
        self.started = 0

    def mark(self) -> "Mark":
        return Mark(self, self.started + len(self.queue))

    def wait_for(self, mark: "Mark") -> None:
        if not mark.reached:
            self.queue.append(mark.reach)

    def refuse_in_capture(self, code: Code = Code.STREAM_CAPTURE_UNSUPPORTED) -> None:
        if self.capture:
            self.capture.valid = False
            raise CudaError(code)


@dataclass(frozen=True)
class Mark:
    """The point after a stream's first `count` pieces of work."""

    stream: Stream
    count: int

    @property
    def reached(self) -> bool:
        return self.stream.started >= self.count

    def reach(self) -> None:
        while not self.reached:
            self.stream.started += 1
            self.stream.queue.popleft()()


@dataclass
class Event:
    mark: Mark | None = None
    seconds: float = 0.0
