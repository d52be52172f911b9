"""The assembly's tables as the structures of the CUDA headers, field by field and in their types."""

from typing import Any

import numpy as np

from dh2._arrays import Array, run_starts
from dh2._assembly import tuning
from dh2._assembly.form import Form
from dh2._assembly.pair_rules import PairRules
from dh2._assembly.patches import Patches
from dh2._assembly.rules import HIGHEST_ACROSS, HIGHEST_DEGREE
from dh2._assembly.space import Space
from dh2._assembly.touching_rules import ORDERS, RADIAL_COUNTS
from dh2._native.lists import Lists

Structure = tuple[Any, ...]
BATCH_BYTES = 32 << 20  # of what a launch makes for the moment


def ints(values: Any) -> Array:
    return np.asarray(values, np.int32)


def lists_of(start: Array, items: Array) -> Lists:
    return Lists(np.asarray(start, np.int64), ints(items))


def sorted_lists(lists: Lists) -> Lists:
    keys = np.repeat(np.arange(len(lists.start) - 1) << 32, np.diff(lists.start))
    keys |= lists.items
    keys.sort()
    return lists_of(lists.start, keys.astype(np.int32))


def form_of(form: Form) -> Structure:
    return (*form.green, *map(complex, form[1:]))


def space_of(space: Space) -> Structure:
    return ints(space.unknown), lists_of(*space.support)


def rules_of(rules: PairRules, wavenumber: complex) -> Structure:
    catalogue, touching = rules.of_elements, rules.of_touching
    numbers = rules.accuracy, abs(wavenumber), *tuning.SLIVER_ASPECTS
    counts = len(catalogue.degrees), len(ORDERS), RADIAL_COUNTS, HIGHEST_DEGREE, HIGHEST_ACROSS
    starts = catalogue.start, catalogue.cheapest, ORDERS, touching.angular_start, touching.radial_start
    tables = map(ints, (*starts, rules.pole_degree, rules.wave_degree, rules.radial_count))
    limits = tuning.MOST_POINTS, tuning.MOST_TOUCHING_POINTS
    return *map(float, numbers), *counts, *limits, *tables, rules.least_opening, rules.grading


def runs_of(patches: Patches) -> Array:
    """Where each run of points begins that have one patch, one element and the same unknowns."""
    patch = np.repeat(np.arange(patches.number, dtype=np.int32), np.diff(patches.start))
    return run_starts(patch, patches.points.element, *patches.unknown.T)


def patches_of(patches: Patches, runs: Array, real: Any) -> Structure:
    points, place = patches.points, ints(np.append(patches.place, -1))
    unknown, first_run = np.full((len(runs) - 1, 3), -1, np.int32), ints(np.searchsorted(runs, patches.start))
    unknown[:, : 2 if patches.unknown.shape[1] == 2 else 3] = place[patches.unknown[runs[:-1]]]
    of_runs = first_run, lists_of(runs, points.node), ints(points.element[runs[:-1]]), unknown
    rows = lists_of(patches.rows.start, place[patches.rows.items])
    return points.elements, points.nodes.astype(real), *of_runs, rows, ints(patches.home)
