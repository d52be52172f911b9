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
from typing import Any, cast

import numpy as np

from dh2._arrays import Array
from dh2._backend import devices
from dh2._backend.ranks import ONE_RANK, Item, Ranks, Result
from dh2._errors import InputError
from dh2._native.threads import parallel_map
from dh2._plan.stages import Routes

_SPIN = 2e-4  # seconds
_LONGEST_NAP = 2e-3
_PARCEL_TAG = 1
_LETTER_TAG = 2
_LAUNCHERS = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")


@functools.cache
def _mpi() -> Any:
    try:
        return importlib.import_module("mpi4py.MPI")
    except (ImportError, RuntimeError) as error:
        raise InputError(f"Several ranks need mpi4py and an MPI library: install dh2[mpi]. ({error!s:.200})") from None


@functools.cache
def _attribute_key() -> int:
    """Under which a communicator keeps its `MpiRanks`."""
    return int(_mpi().Comm.Create_keyval())


def _until(is_done: Callable[[], Any]) -> None:
    """Wait. MPI's own waiting would hold a core that another rank, or the server, may need."""
    began = time.perf_counter()
    while not is_done():
        waited = time.perf_counter() - began
        if waited > _SPIN:
            time.sleep(min(waited / 50, _LONGEST_NAP))


def _portable(error: BaseException, rank: int) -> BaseException:
    """A copy that can be sent."""
    try:
        copy: BaseException = pickle.loads(pickle.dumps(error))
    except Exception:  # whatever a caller's callback raised
        copy = RuntimeError(f"{type(error).__name__}: {error}")
    copy.add_note(f"It arose on rank {rank}.")
    return copy


def ranks_of(comm: Any) -> Ranks:
    """From what a caller gives as `comm`."""
    if comm is None:
        return ONE_RANK
    if isinstance(comm, MpiRanks):
        return comm
    if not isinstance(comm, _mpi().Intracomm) or comm == _mpi().COMM_NULL:
        raise InputError(f"comm must be a communicator of mpi4py, such as MPI.COMM_WORLD, not {comm!r:.60}.")
    if comm.Get_size() == 1:
        return ONE_RANK
    if comm.Get_attr(_attribute_key()) is None:
        comm.Set_attr(_attribute_key(), MpiRanks(comm))
    return cast(MpiRanks, comm.Get_attr(_attribute_key()))


def launched_ranks() -> Ranks:
    """All of them, if mpiexec or srun started this process among others."""
    counts = [int(value) for name in _LAUNCHERS if (value := os.environ.get(name, "")).isdigit()]
    return ranks_of(_mpi().COMM_WORLD) if max(counts, default=1) > 1 else ONE_RANK


class MpiRanks:
    """Several `Ranks`, over a communicator of our own, so that no message meets one of the caller's."""

    def __init__(self, comm: Any) -> None:
        self.comm = comm.Dup()
        self.rank = int(comm.Get_rank())
        self.count = int(comm.Get_size())

        host = self.comm.Split_type(_mpi().COMM_TYPE_SHARED)
        self._rank_on_host = int(host.Get_rank())
        self.on_host = int(host.Get_size())
        host.Free()

        self._known_failure: BaseException | None = None  # that all have heard of, within `together`
        self._depth = 0  # of `together`
        self._posted: list[Any] = []

    def device(self, asked: str) -> str:
        """The ranks of a host take its GPUs in turn."""
        names = devices.choose(asked).names
        return names[self._rank_on_host % len(names)]

    def gathered(self, name: str, make: Callable[[], Result]) -> list[Result]:
        try:
            value = make()
        except Exception as error:
            return self._step(name, None, error)
        return self._step(name, value)

    def first(self, name: str, make: Callable[[], Result]) -> Result:
        return cast(Result, self.gathered(name, lambda: make() if self.rank == 0 else None)[0])

    def summed(self, values: Any) -> Array:
        return np.asarray(np.sum(self._step("a sum", values), axis=0))

    def largest(self, values: Any) -> Array:
        return np.asarray(np.max(self._step("a maximum", values), axis=0))

    def map(self, function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        shares = self.gathered("shared work", lambda: parallel_map(function, items[self.rank :: self.count]))
        return [shares[number % self.count][number // self.count] for number in range(len(items))]

    @contextlib.contextmanager
    def together(self, name: str) -> Iterator[None]:
        self._depth += 1
        try:
            try:
                yield
            except BaseException as error:
                if self._known_failure is None:
                    self._step(name, None, error)
                raise self._known_failure or error from error.__cause__
            self._step(f"the end of {name}", None)
        finally:
            self._depth -= 1
            if not self._depth:
                self._known_failure = None

    def _step(self, name: str, value: Any, error: BaseException | None = None) -> list[Any]:
        """Give every rank each one's value, or else raise the first one's error on all."""
        _until(self.comm.Ibarrier().Test)
        said = self.comm.allgather((name, value, error and _portable(error, self.rank)))
        names, values, errors = zip(*said, strict=True)
        failed = next((rank for rank, each in enumerate(errors) if each), None)
        if failed is None and len(set(names)) == 1:
            return list(values)

        failure: BaseException
        if failed is None:
            steps = " and ".join(set(names))
            failure = RuntimeError(f"The ranks are out of step, at {steps}. All must make the same calls.")
        elif failed == self.rank and error:
            failure = error
        else:
            failure = errors[failed]
        if self._depth:
            self._known_failure = failure
        raise failure

    # Messages between some of the ranks

    @contextlib.contextmanager
    def or_abort(self) -> Iterator[None]:
        """A block in which an error ends the job: within a product the others wait for messages, and cannot be told."""
        try:
            yield
        except BaseException:
            message = f"dh2: rank {self.rank} failed in a product, so the job ends.\n{traceback.format_exc()}"
            print(message, file=sys.stderr, flush=True)
            self.comm.Abort(1)

    def swap(self, sent: Routes, parcels: Array, received: Routes) -> Callable[[], Array]:
        """Begin to send rows by their routes. The result waits, and gives the rows that came."""
        byte = _mpi().BYTE
        parcels = np.ascontiguousarray(parcels)
        arrived = np.empty((len(received.places), *parcels.shape[1:]), parcels.dtype)
        requests = [self.comm.Irecv([arrived[part], byte], peer, _PARCEL_TAG) for peer, part in received.parts()]
        requests += [self.comm.Isend([parcels[part], byte], peer, _PARCEL_TAG) for peer, part in sent.parts()]
        _mpi().Request.Testall(requests)

        def wait(_: Array = parcels) -> Array:  # which keeps those alive
            _until(lambda: _mpi().Request.Testall(requests))
            return arrived

        return wait

    def announced(self, value: Any = None) -> Any:
        """Rank 0's value, however long the others must wait for it."""
        _until(self.comm.Ibarrier().Test)
        return self.comm.bcast(value)

    def post(self, letter: Any) -> None:
        """Send something to rank 0, without waiting. None is the last."""
        self._posted.append(self.comm.isend(letter, 0, _LETTER_TAG))
        if letter is None:
            _until(lambda: _mpi().Request.Testall(self._posted))
            self._posted.clear()

    def wait_for_a_letter(self) -> None:
        _until(lambda: self.comm.iprobe(tag=_LETTER_TAG))

    def letters(self) -> Iterator[Any]:
        """Those that have come to rank 0."""
        while message := self.comm.improbe(tag=_LETTER_TAG):
            yield message.recv()
