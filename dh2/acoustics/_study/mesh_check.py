"""Up to what frequency a study's mesh can be trusted, from the estimated error at a few of its frequencies."""

import dataclasses
import math
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dh2._build.mesh_checks import needed_edge
from dh2._element.flat.geometry import measures
from dh2._element.geometry import longest_edges
from dh2._errors import MemoryLimitError
from dh2._mesh.mesh import Mesh
from dh2.acoustics._accuracy.mesh_error import MeshError
from dh2.acoustics._model.placing import placed
from dh2.acoustics._results.answer import Answer
from dh2.acoustics._study.study import Study

TRUSTED = 0.05  # the relative error, which is 0.4 dB
SHARE = 0.1  # of a study's time
_MOST_CHECKS = 3
_SOLVES_A_CHECK = 4.0
_SOLVES_OF_SLIVERS = 100.0  # more, if all elements are: those have closed forms only when flat and of order 1
_SLIVER = 8.0  # its length over its height
_TOLERANCE = 1e-3
_GROWTH = {1: 2.0, 2: 4.0, 3: 6.0}  # by order: the least power of the frequency with which the error grows


class MeshCheck(NamedTuple):
    errors: dict[float, float]  # by frequency
    trusted_up_to: float  # in hertz; 0 if it is too coarse even at the lowest that was checked
    message: str

    def as_json(self) -> dict[str, object]:
        errors = [{"frequency": frequency, "error": error} for frequency, error in sorted(self.errors.items())]
        return {"errors": errors, "trusted_up_to": self.trusted_up_to, "message": self.message}


def checked_mesh(study: Study, seconds: float, of_one_solve: float) -> MeshCheck | None:
    """After a run that took so many seconds. There is nothing to say of a model that refines its own mesh."""
    wish = study.description.check_mesh
    if study.model.accuracy or wish is False:
        return None
    left = math.inf if wish else seconds * SHARE / (1 - SHARE)
    cost = _solves_a_check(study.model._setup.geometry.mesh) * of_one_solve
    errors: dict[float, float] = {}
    for frequency in _next_frequencies(study, errors):
        if cost > left:
            break
        began = time.perf_counter()
        try:
            errors[frequency] = _error_at(study, frequency)
        except MemoryLimitError:
            return _verdict(study, errors) if errors else _by_rule(study, "A check does not fit in memory.")
        cost = time.perf_counter() - began
        left -= cost
    if errors:
        return _verdict(study, errors)
    return _by_rule(study, "A check would add more than a tenth to the time; `check_mesh = true` asks for one.")


def _solves_a_check(mesh: Mesh) -> float:
    if mesh.dimension == 2:
        return _SOLVES_A_CHECK
    corners = mesh.vertices[mesh.elements]
    is_sliver = longest_edges(corners) ** 2 > 2 * _SLIVER * measures(corners)
    return _SOLVES_A_CHECK + _SOLVES_OF_SLIVERS * float(is_sliver.mean())


def _error_at(study: Study, frequency: float) -> float:
    """For the first source."""
    setup = study.model._setup.portable()
    setup = dataclasses.replace(setup, tolerance=max(setup.tolerance, _TOLERANCE))
    sources = placed(setup.geometry, study.sources[:1] or None)
    error, _ = MeshError(Answer.of(setup, study.model._values(frequency), sources)).at(None)
    return error


def _next_frequencies(study: Study, errors: dict[float, float]) -> Iterator[float]:
    """The top one first. Then each that is nearest to the limit which the errors so far suggest; or else lower ones."""
    left = list(study.frequencies)
    wanted = left[-1]
    for _ in range(min(_MOST_CHECKS, len(left))):
        frequency = min(left, key=lambda each: abs(math.log(each / wanted)))
        left.remove(frequency)
        yield frequency
        limit = _limit(errors, study.model.order or 1)
        wanted = limit if 0 < limit < study.frequencies[-1] else min(errors) / 2


def _limit(errors: dict[float, float], order: int) -> float:
    """The lowest frequency at which the error passes what is trusted, on straight lines through the logarithms."""
    frequencies = sorted(errors)
    too_large = next((at for at, each in enumerate(frequencies) if not errors[each] <= TRUSTED), None)
    if too_large is None:
        return frequencies[-1]
    high = frequencies[too_large]
    if too_large:
        low = frequencies[too_large - 1]
        return float(
            np.exp(np.interp(math.log(TRUSTED), np.log([errors[low] + 1e-300, errors[high]]), np.log([low, high])))
        )
    if len(errors) == 1:
        return float(high * (TRUSTED / errors[high]) ** (1 / _GROWTH[order]))
    return 0.0


def _verdict(study: Study, errors: dict[float, float]) -> MeshCheck:
    limit = _limit(errors, study.model.order or 1)
    found = "Its estimated error is " + ", ".join(
        f"{100 * errors[each]:.2g}% at {each:g} Hz" for each in sorted(errors)
    )
    cure = "Give it a higher `order`, a smaller `max_edge`, `curved = 2`, or an `accuracy`."
    if limit >= study.frequencies[-1]:
        message = f"The mesh can be trusted to {TRUSTED:.0%} up to the top frequency, {limit:g} Hz. {found}."
    elif limit >= study.frequencies[0]:
        message = (
            f"The mesh can be trusted to {TRUSTED:.0%} only up to about {float(f'{limit:.2g}'):g} Hz. {found}. {cure}"
        )
    else:
        message = f"The mesh cannot be trusted to {TRUSTED:.0%} at these frequencies. {found}. {cure}"
    return MeshCheck(errors, limit, message)


def _by_rule(study: Study, reason: str) -> MeshCheck:
    """From the elements a wavelength alone."""
    geometry = study.model._setup.geometry
    top = study.frequencies[-1]
    fluids = study.model._values(top).fluids
    order = study.model.order or 1
    edges = zip(geometry.domains, geometry.longest_edges, strict=True)
    limit = top * min(needed_edge(abs(fluids[each.fluid][0]), order) / longest for each, longest in edges if longest)
    message = f"By its elements a wavelength alone, the mesh can be trusted up to about {float(f'{limit:.2g}'):g} Hz."
    return MeshCheck({}, limit, f"{message} {reason}")
