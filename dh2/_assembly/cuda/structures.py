"""The assembly's tables as the structures of the CUDA headers, field by field and in their types."""

from typing import Any

import numpy as np

from dh2._arrays import Array, run_starts
from dh2._assembly.patches import Patches
from dh2._element import tuning
from dh2._element.flat.pair_rules import PairRules
from dh2._element.rules import HIGHEST_ACROSS, HIGHEST_DEGREE
from dh2._element.shape_functions import LINEAR_SHAPES
from dh2._element.touching_rules import ORDERS, RADIAL_COUNTS
from dh2._helmholtz.form import Form
from dh2._native.lists import Lists
from dh2._space.space import Space

Structure = tuple[Any, ...]
ANY_ELEMENT = 10  # MOST_SHAPES in elements.cuh
BATCH_BYTES = 32 << 20  # of what a launch makes for the moment


def ints(values: Any) -> Array:
    return np.asarray(values, np.int32)


def shapes_of(*spaces: Space) -> int:
    """The template argument SHAPES, for a kernel between these spaces."""
    degree = max(space.degree for space in spaces)
    if degree > 1 or not all(space.elements.are_flat for space in spaces):
        return ANY_ELEMENT
    return LINEAR_SHAPES if degree else 1


def lists_of(start: Array, items: Array) -> Lists:
    return Lists(np.asarray(start, np.int64), ints(items))


def sorted_lists(lists: Lists) -> Lists:
    """With each list's items ascending."""
    keys = np.repeat(np.arange(len(lists.start) - 1) << 32, np.diff(lists.start))
    keys |= lists.items
    keys.sort()
    return lists_of(lists.start, keys.astype(np.int32))


def form_of(form: Form) -> Structure:
    weights = form.single, form.double, form.adjoint, form.hypersingular, form.identity
    return *form.green, *map(complex, weights)


def space_of(space: Space, local_shapes: int) -> Structure:
    return ints(space.unknown), lists_of(*space.support), local_shapes


def rules_of(rules: PairRules, wavenumber: complex) -> Structure:
    catalogue = rules.of_elements
    touching = rules.of_touching
    numbers = rules.accuracy, abs(wavenumber), *tuning.SLIVER_ASPECTS
    counts = len(catalogue.degrees), len(ORDERS), RADIAL_COUNTS, HIGHEST_DEGREE, HIGHEST_ACROSS
    limits = tuning.MOST_POINTS, tuning.MOST_TOUCHING_POINTS
    of_rules = catalogue.start, catalogue.cheapest, ORDERS, touching.angular_start, touching.radial_start
    degrees = rules.pole_degree, rules.wave_degree, rules.radial_count
    tables = *map(ints, of_rules), *map(ints, degrees), rules.least_opening, rules.grading
    return *map(float, numbers), *counts, *limits, *tables


def runs_of(patches: Patches) -> Array:
    """Where each run of points begins that have one patch, one element and the same unknowns."""
    patch = np.repeat(np.arange(patches.size, dtype=np.int32), np.diff(patches.start))
    return run_starts(patch, patches.points.element, *patches.unknown.T)


def patches_of(patches: Patches, runs: Array, real: Any, shapes: int) -> Structure:
    """For kernels with that SHAPES. Unknowns are named by their places in the Plan's order."""
    points = patches.points
    place = ints(np.append(patches.place, -1))
    first_points = runs[:-1]

    # A constant fills all columns, and a segment's two functions leave the last.
    shape_count = patches.unknown.shape[1]
    filled = LINEAR_SHAPES if shape_count == 1 else shape_count
    unknown = np.full((len(first_points), max(filled, LINEAR_SHAPES)), -1, np.int32)
    unknown[:, :filled] = place[patches.unknown[first_points]]

    first_run = ints(np.searchsorted(runs, patches.start))
    of_runs = first_run, lists_of(runs, points.node), ints(points.element[first_points]), unknown
    rows = lists_of(patches.rows.start, place[patches.rows.items])
    mapped = (points.mapped(), patches.shapes.astype(real)) if shapes == ANY_ELEMENT else (np.zeros(1), np.zeros(1))
    return points.elements, points.nodes.astype(real), *of_runs, rows, ints(patches.home), *mapped, shape_count
