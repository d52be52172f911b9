"""What every kind of output does."""

import abc
from collections.abc import Iterable
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

from dh2._arrays import Array
from dh2.acoustics._model.sources import Source
from dh2.acoustics._results.result import Result
from dh2.acoustics._study.scene import Scene

Texts = Iterable[tuple[str, str]]  # files' names and contents
Figures = Iterable[tuple[str, Any]]  # files' names, and Matplotlib's figures


class Series(NamedTuple):
    """An output's readings so far."""

    frequencies: Array  # ascending
    values: Array  # what `read` gave, with a first axis for the frequencies


class Output(abc.ABC):
    """Only `key` and `read` must be given. The constructor refuses what does not suit the scene."""

    key: ClassVar[str]  # in the case file, if it has one there, and of its array in a frequency's record

    def __init__(self, given: Any, scene: Scene) -> None:
        """`given` is what the case has under its key."""
        self._scene = scene

    @staticmethod
    def is_wanted(given: Any, scene: Scene) -> bool:
        return bool(given)

    @property
    def sources(self) -> list[Source]:
        """Its own, which are solved beside the scene's."""
        return []

    @property
    def notes(self) -> list[str]:
        """On what its files leave out."""
        return []

    @property
    def remarks(self) -> list[str]:
        """On how it understood the case."""
        return []

    def first_figures(self) -> Figures:
        """They are drawn before the solve."""
        return ()

    def check_writable(self) -> None:
        """Refuse, before any work, if its files need something that is not installed."""
        return

    @abc.abstractmethod
    def read(self, result: Result, cases: slice) -> Array:
        """Its values at one frequency. `cases` picks its own sources from the result's, or else the scene's."""

    def held(self, folder: Path, frequency: float, values: Array) -> Array:
        """What of a reading stays in memory, for its series."""
        return values

    def texts(self, series: Series) -> Texts:
        """They are written again after each frequency."""
        return ()

    def figures(self, series: Series) -> Figures:
        """They are drawn at the end."""
        return ()

    def finish(self, folder: Path, series: Series) -> None:
        """Write any other files, at the end."""
        return
