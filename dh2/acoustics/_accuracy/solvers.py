"""The two manners in which a model answers: on its own mesh, or on one that it refines to an accuracy."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from typing import Protocol

from dh2._build.mesh_checks import resolution_notes_in_hertz
from dh2._errors import InputError
from dh2.acoustics._accuracy.adapting import Adapting
from dh2.acoustics._accuracy.mesh_error import MeshError
from dh2.acoustics._model.boundary import Values
from dh2.acoustics._model.placing import Placed
from dh2.acoustics._results.answer import Answer
from dh2.acoustics._solving import sweep
from dh2.acoustics._solving.bands import Band
from dh2.acoustics._solving.setup import Setup
from dh2.acoustics._solving.tightening import first_plan

Answers = Iterator[tuple[int, Answer]]  # each with its frequency's number, as they end


class Solver(Protocol):
    def check(self, values: Values) -> list[str]:
        """Refuse a frequency that is out of reach. Returns the warnings."""

    def plan(self, values: Sequence[Values], placed: Placed, spread: bool) -> list[Band]:
        """Which frequencies share their work. `spread` says whether an executor will solve them. Collective."""

    def answers(
        self, values: Sequence[Values], placed: Placed, bands: list[Band], executor: Executor | None
    ) -> Answers:
        """An executor gets its tasks at once."""

    def mesh_error(self, answer: Answer) -> MeshError: ...


class OnTheMesh:
    def __init__(self, setup: Setup) -> None:
        self._setup = setup

    def check(self, values: Values) -> list[str]:
        """At most one warning."""
        geometry = self._setup.geometry
        notes = []
        for domain, longest in zip(geometry.domains, geometry.longest_edges, strict=True):
            where = f"At {values.frequency:g} Hz"
            if domain.fluid:
                where += f", in {geometry.groups.fluid_names[domain.fluid]}"
            wavenumber, _ = values.fluids[domain.fluid]
            try:
                found = resolution_notes_in_hertz(longest, wavenumber, self._setup.degree, values.frequency)
                notes += [f"{where}: {note}" for note in found]
            except InputError as error:
                raise InputError(f"{where}: {error}") from None
        return notes[-1:]

    def plan(self, values: Sequence[Values], placed: Placed, spread: bool) -> list[Band]:
        return first_plan(self._setup, values, placed.cases, spread)

    def answers(
        self, values: Sequence[Values], placed: Placed, bands: list[Band], executor: Executor | None
    ) -> Answers:
        outcomes = sweep.outcomes(self._setup, values, placed.cases, bands, executor)
        return (
            (number, Answer(self._setup, values[number], placed, outcome).with_sure_drivers())
            for number, outcome in outcomes
        )

    def mesh_error(self, answer: Answer) -> MeshError:
        return MeshError(answer)


def _task(adapting: Adapting, number: int, values: Values, placed: Placed) -> list[tuple[int, Answer]]:
    return [(number, adapting.answer(values, placed))]


class ToAnAccuracy:
    """Each frequency has a mesh of its own, so none share their work."""

    def __init__(self, setup: Setup, accuracy: float, order: int | None) -> None:
        self._adapting = Adapting(setup, accuracy, order)

    def check(self, values: Values) -> list[str]:
        self._adapting.check(values)
        return []

    def plan(self, values: Sequence[Values], placed: Placed, spread: bool) -> list[Band]:
        return [Band.of_one(number) for number in range(len(values))]

    def answers(
        self, values: Sequence[Values], placed: Placed, bands: list[Band], executor: Executor | None
    ) -> Answers:
        tasks = [(self._adapting, number, values[number], placed) for band in bands for number in band.members]
        if executor is None:
            return (each for task in tasks for each in _task(*task))
        return sweep.as_they_end([executor.submit(_task, *task) for task in tasks])

    def mesh_error(self, answer: Answer) -> MeshError:
        """Its surface is already the best that can be told."""
        return MeshError(answer, highest_guessed=0)
