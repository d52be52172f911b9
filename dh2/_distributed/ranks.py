"""All that dh2 says through MPI.

Every collective step carries word of a failure, so an error on one rank is raised on all, and none is left waiting.
"""

import contextlib
import functools
import importlib
import os
import pickle
import sys
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from dh2._arrays import Array
from dh2._engine import devices
from dh2._errors import InputError
from dh2._native.threads import parallel_map
from dh2._plan.stages import Routes

Item = TypeVar("Item")
Result = TypeVar("Result")
_SPIN, _LONGEST_NAP = 2e-4, 2e-3  # seconds
_PARCEL, _LETTER = 1, 2  # tags
_LAUNCHERS = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")


@functools.cache
def _mpi() -> Any:
    try:
        return importlib.import_module("mpi4py.MPI")
    except (ImportError, RuntimeError) as error:
        raise InputError(f"Several ranks need mpi4py and an MPI library: install dh2[mpi]. ({error!s:.200})") from None


@functools.cache
def _key() -> int:
    return int(_mpi().Comm.Create_keyval())


def _until(done: Callable[[], Any]) -> None:
    """MPI's own waiting would hold a core that another rank, or the server, may need."""
    began = time.perf_counter()
    while not done():
        if (waited := time.perf_counter() - began) > _SPIN:
            time.sleep(min(waited / 50, _LONGEST_NAP))


def _portable(error: BaseException, rank: int) -> BaseException:
    try:
        copy: BaseException = pickle.loads(pickle.dumps(error))
    except Exception:  # whatever a caller's callback raised
        copy = RuntimeError(f"{type(error).__name__}: {error}")
    copy.add_note(f"It arose on rank {rank}.")
    return copy


class Ranks:
    """Over a communicator of our own, so that no message meets one of the caller's."""

    def __init__(self, comm: Any) -> None:
        self.comm, self.rank, self.count = comm.Dup(), int(comm.Get_rank()), int(comm.Get_size())
        host = self.comm.Split_type(_mpi().COMM_TYPE_SHARED)
        self._rank_on_host, self.on_host = int(host.Get_rank()), int(host.Get_size())
        host.Free()
        self._failure: BaseException | None = None  # that all know of
        self._depth, self._letters = 0, list[Any]()

    @staticmethod
    def of(comm: Any) -> "Ranks | None":
        if comm is None or isinstance(comm, Ranks):
            return comm
        if not isinstance(comm, _mpi().Intracomm) or comm == _mpi().COMM_NULL:
            raise InputError(f"comm must be a communicator of mpi4py, such as MPI.COMM_WORLD, not {comm!r:.60}.")
        if comm.Get_size() > 1 and comm.Get_attr(_key()) is None:
            comm.Set_attr(_key(), Ranks(comm))
        found: Ranks | None = comm.Get_attr(_key())
        return found

    @staticmethod
    def launched() -> "Ranks | None":
        """All of them, if mpiexec or srun started this process among others."""
        counts = [int(value) for name in _LAUNCHERS if (value := os.environ.get(name, "")).isdigit()]
        return Ranks.of(_mpi().COMM_WORLD) if max(counts, default=1) > 1 else None

    def device(self, asked: str) -> str:
        """The ranks of a host take its cards in turn."""
        cards = devices.choose(asked).cards
        return f"cuda:{cards[self._rank_on_host % len(cards)].index}" if cards else "cpu"

    def _step(self, name: str, value: Any, error: BaseException | None = None) -> list[Any]:
        _until(self.comm.Ibarrier().Test)
        names, values, errors = zip(
            *self.comm.allgather((name, value, error and _portable(error, self.rank))), strict=True
        )
        first = next((rank for rank, each in enumerate(errors) if each), None)
        if first is None and len(set(names)) == 1:
            return list(values)
        apart = RuntimeError(f"The ranks are out of step, at {' and '.join(set(names))}. All must make the same calls.")
        failure = apart if first is None else error if first == self.rank and error else errors[first]
        self._failure = failure if self._depth else None
        raise failure

    def gathered(self, name: str, make: Callable[[], Result]) -> list[Result]:
        """What each rank makes. `name` says which step this is."""
        try:
            value = make()
        except Exception as error:
            return self._step(name, None, error)
        return self._step(name, value)

    def first(self, name: str, make: Callable[[], Result]) -> Result:
        """What rank 0 alone makes."""
        return self.gathered(name, make if self.rank == 0 else lambda: None)[0]  # type: ignore[return-value]

    def summed(self, values: Any) -> Array:
        """In the order of the ranks, so that the bits never vary."""
        return np.asarray(np.sum(self._step("a sum", values), axis=0))

    def largest(self, values: Any) -> Array:
        return np.asarray(np.max(self._step("a maximum", values), axis=0))

    def map(self, function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        shares = self.gathered("shared work", lambda: parallel_map(function, items[self.rank :: self.count]))
        return [shares[number % self.count][number // self.count] for number in range(len(items))]

    @contextlib.contextmanager
    def together(self, name: str) -> Iterator[None]:
        """An error within the block is told at the others' next step."""
        self._depth += 1
        try:
            try:
                yield
            except BaseException as error:
                if self._failure is None:
                    self._step(name, None, error)
                raise self._failure or error from error.__cause__
            self._step(f"the end of {name}", None)
        finally:
            self._depth -= 1
            self._failure = self._failure if self._depth else None

    @contextlib.contextmanager
    def or_abort(self) -> Iterator[None]:
        """Within a product the others wait for messages, and cannot be told."""
        try:
            yield
        except BaseException:
            print(
                f"dh2: rank {self.rank} failed in a product, so the job ends.\n{traceback.format_exc()}",
                file=sys.stderr,
                flush=True,
            )
            self.comm.Abort(1)

    def swap(self, sent: Routes, parcels: Array, received: Routes) -> Callable[[], Array]:
        """Begin to send rows by their routes. The result waits, and gives the rows that came."""
        parcels, byte = np.ascontiguousarray(parcels), _mpi().BYTE
        arrived = np.empty((len(received.places), *parcels.shape[1:]), parcels.dtype)
        requests = [self.comm.Irecv([arrived[part], byte], peer, _PARCEL) for peer, part in received.parts()]
        requests += [self.comm.Isend([parcels[part], byte], peer, _PARCEL) for peer, part in sent.parts()]
        _mpi().Request.Testall(requests)

        def wait(_: Array = parcels) -> Array:  # which keeps those alive
            _until(lambda: _mpi().Request.Testall(requests))
            return arrived

        return wait

    def announced(self, value: Any = None) -> Any:
        """Rank 0's, however long the others must wait for it."""
        _until(self.comm.Ibarrier().Test)
        return self.comm.bcast(value)

    def post(self, letter: Any) -> None:
        """To rank 0, without waiting. None is the last."""
        self._letters.append(self.comm.isend(letter, 0, _LETTER))
        if letter is None:
            _until(lambda: _mpi().Request.Testall(self._letters))
            self._letters.clear()

    def letters(self, wait: bool) -> Iterator[Any]:
        """Those that have come to rank 0; or at least one."""
        _until(lambda: not wait or self.comm.iprobe(tag=_LETTER))
        while message := self.comm.improbe(tag=_LETTER):
            yield message.recv()


def together(ranks: Ranks | None, name: str) -> contextlib.AbstractContextManager[None]:
    return ranks.together(name) if ranks else contextlib.nullcontext()
