"""A stream is a queue of work, which runs only as far as something waits for it."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from tests.cupy_on_cpu.errors import Code, CudaError


@dataclass(frozen=True)
class Work:
    """What to run, and what it adds to the counters."""

    run: Callable[[], object]
    kernel: str = ""
    uploaded: int = 0
    downloaded: int = 0
    copied: int = 0


@dataclass(eq=False)
class Graph:
    origin: "Stream"
    nodes: list[tuple[Work, "Stream", frozenset[int]]] = field(default_factory=list)  # each with all that it follows
    valid: bool = True
    replays: int = 0

    def in_order(self) -> Iterator[Work]:
        """Branches run as early as they may and as late as they may, in turn, so that a missing edge shows."""
        self.replays, done, waiting = self.replays + 1, set[int](), list(enumerate(self.nodes))
        waiting.sort(key=lambda each: (each[1][1] is self.origin) == self.replays % 2)
        while waiting:
            number, node = waiting.pop(next(at for at, each in enumerate(waiting) if each[1][2] <= done))
            done.add(number)
            yield node[0]


class Stream:
    def __init__(self, card: int, blocking: bool) -> None:
        self.card, self.blocking = card, blocking  # a blocking stream takes turns with the default stream
        self.capture: Graph | None = None
        self.captured = frozenset[int]()  # the nodes that its next one follows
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
    captured: tuple[Graph, frozenset[int]] | None = None
