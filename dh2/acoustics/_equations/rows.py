"""The equations of a model, in families that have one form, each with its test functions."""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, diags_array

from dh2._arrays import Array
from dh2._element.geometry import local_masses
from dh2._solving.maps import Sparse
from dh2.acoustics._equations.functions import NONE, BasisFunctions, only
from dh2.acoustics._equations.numbering import COMBINED, SLOPE, VALUE, Numbering
from dh2.acoustics._model.boundary import CONTINUOUS, HARD, SOFT
from dh2.acoustics._model.geometry import Geometry


class Family(NamedTuple):
    domain: int
    test: str
    size_class: int


@dataclass(frozen=True)
class Rows:
    """A family's test functions. Of the rest, each has an entry for every own one of those."""

    functions: BasisFunctions
    equations: Array  # that it adds to
    signs: Array  # a slope between two fluids tests the difference of their pressures
    local: Sparse | None  # times p on the own pieces, or for SLOPE times q: the terms that are no integral operators


def rows_of(geometry: Geometry, numbering: Numbering, size_class: Array) -> dict[Family, Rows]:
    """`size_class` is that of each side."""
    rows = {}
    classes = np.unique(size_class).tolist()
    for family in itertools.starmap(Family, itertools.product(range(len(geometry.domains)), numbering.tested, classes)):
        tested = numbering.tested[family.test]
        keys = only((geometry.domain == family.domain) & (size_class == family.size_class), tested.keys)
        if (keys != NONE).any() and (functions := BasisFunctions(geometry, keys)).own:
            pieces = functions.piece[: functions.own]
            is_beyond = (geometry.acting(*CONTINUOUS) & ~geometry.is_shown).flat[pieces // keys.shape[2]]
            signs = np.where(is_beyond & (family.test == VALUE), -1, 1)
            local = _local_terms(geometry, numbering, functions, family.test)
            rows[family] = Rows(functions, tested.equations.flat[pieces], signs, local)
    return rows


def _local_terms(geometry: Geometry, numbering: Numbering, functions: BasisFunctions, test: str) -> Sparse | None:
    """The limit of a layer on its own side is half its density. COMBINED's operators have that term in them."""
    if test == COMBINED:
        return None
    is_zero = geometry.having(SOFT if test == VALUE else HARD)
    is_zero &= is_zero[:, ::-1] | ~geometry.is_sheet[:, None]
    shape_count = numbering.pressure.shape[2]
    pieces, function = functions.own_pieces()
    is_kept = ~is_zero.flat[pieces // shape_count]
    if not is_kept.any():
        return None

    side, shape = np.divmod(pieces[is_kept], shape_count)
    elements, at = np.unique(side // 2, return_inverse=True)
    masses = local_masses(geometry.own_nodes[elements], functions.degree, functions.degree)[at, shape]
    columns = side[:, None] * shape_count + np.arange(shape_count)
    entries = masses.ravel(), (np.repeat(function[is_kept], shape_count), columns.ravel())
    tested = coo_array(entries, shape=(functions.own, numbering.pressure.size)).tocsr()

    # A sheet has the other side's layer as well, and a side in a mirror has its own image's.
    own = slice(geometry.count)
    of_itself = np.repeat(np.where(geometry.in_mirror[own], 1.0, 0.5).ravel(), shape_count)
    of_other = np.repeat(geometry.is_sheet[own] * (-0.5 if test == SLOPE else 0.5), 2 * shape_count)
    return tested @ diags_array(of_itself) + tested @ diags_array(of_other) @ numbering.opposite()


def on_elements(geometry: Geometry, numbering: Numbering, rows: dict[Family, Rows]) -> Sparse:
    """(own elements · shapes, equations): each one's test function, or on a sheet its jump, as ±1 at its nodes."""
    shape_count = numbering.pressure.shape[2]
    total: Sparse = coo_array((geometry.count * shape_count, numbering.size)).tocsr()
    for family, own in rows.items():
        pieces, function = own.functions.own_pieces()
        side, shape = np.divmod(pieces, shape_count)
        is_subtracted = geometry.is_sheet[side // 2] & ~geometry.is_shown.flat[side] & (family.test == SLOPE)
        places = side // 2 * shape_count + shape, own.equations[function]
        total = total + coo_array((np.where(is_subtracted, -1.0, 1.0), places), shape=total.shape)
    return total.sign()
