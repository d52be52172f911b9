"""Sets of unknowns whose equations are alike, and which the preconditioner therefore inverts together."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import bsr_array

from dh2._arrays import Array, groups, unique_rows
from dh2._element.geometry import chord_matrices
from dh2._element.shape_functions import degree_of
from dh2._solving.maps import Sparse
from dh2._space.kinds import Laplacian
from dh2.acoustics._equations.functions import NONE
from dh2.acoustics._equations.numbering import COMBINED, SLOPE, VALUE, Numbering
from dh2.acoustics._equations.rows import Family, Rows
from dh2.acoustics._model.boundary import ADMITTING, CONTINUOUS, SCREEN
from dh2.acoustics._model.geometry import Geometry

_BITS = {COMBINED: 1, SLOPE: 2, VALUE: 4}


class Term(NamedTuple):
    """A test function at a typical node."""

    equation: int  # among the node's
    side: int
    family: Family
    function: int  # among the family's


class Section(NamedTuple):
    """Nodes with one unknown each, or two. The rest is of a typical one of them."""

    unknowns: Array  # (1 or 2, nodes)
    laplacian: Laplacian
    element: int
    pressures: Array  # (2 sides, 1 or 2): what its unknowns add to p,
    slopes: Array  # and to q but for each side's factor
    terms: list[Term]


def sections_of(
    geometry: Geometry, numbering: Numbering, rows: dict[Family, Rows], tests: Sparse, pieces: Array, places: Array
) -> list[Section]:
    """`tests` has each equation's function on the elements. `pieces` and `places` are each unknown's."""
    shape_count = numbering.pressure.shape[2]
    side = pieces // shape_count
    test_bits = np.zeros(numbering.size, np.int64)
    size_class = np.zeros(numbering.size, np.int64)
    for family, own in rows.items():
        test_bits[own.equations] |= _BITS[family.test]
        size_class[own.equations] = family.size_class
    partner = _partners(geometry, numbering, pieces, test_bits)
    leading = np.setdiff1d(np.arange(numbering.size), partner)

    # A wall's admittance changes little beside Burton and Miller's terms, and does not part two sections.
    is_sheet = geometry.is_sheet[side // 2]
    yields = geometry.acting(*ADMITTING) & (geometry.in_mirror | geometry.is_sheet[:, None] | geometry.having(SCREEN))
    is_two_sided = is_sheet | geometry.acting(SCREEN, *CONTINUOUS).flat[side]
    traits = [test_bits, size_class, numbering.is_slope, partner != NONE, is_sheet, geometry.in_mirror.flat[side]]
    traits += [geometry.domain.flat[side], np.where(is_two_sided, geometry.domain.flat[side ^ 1], NONE)]
    traits.append(np.where(yields.any(axis=1), geometry.groups.of_element[geometry.parent], NONE)[side // 2])
    _, section_of = unique_rows(np.column_stack(traits)[leading])

    local = chord_matrices(geometry.own_corners, degree_of(shape_count, geometry.mesh.dimension))
    stiffness, mass = (tests.T @ (_block_diagonal(each) @ tests) for each in local)
    sections = []
    for _, at in groups(section_of):
        first = leading[at]
        unknowns = np.array([first, partner[first]] if partner[first[0]] != NONE else [first])
        laplacian = Laplacian(stiffness.tocsr()[first][:, first], mass.tocsr()[first][:, first], places[first])
        element, _, shape = np.unravel_index(pieces[first[len(first) // 2]], numbering.pressure.shape)
        typical = unknowns[:, len(first) // 2]
        pressures, slopes = _traces(geometry, numbering, int(element), int(shape), typical, yields[element])
        terms = _terms(rows, int(element), int(shape), typical)
        sections.append(Section(unknowns, laplacian, int(element), pressures, slopes, terms))
    return sections


def _block_diagonal(local: Array) -> Sparse:
    return bsr_array((local, np.arange(len(local)), np.arange(len(local) + 1))).tocsr()


def _partners(geometry: Geometry, numbering: Numbering, pieces: Array, test_bits: Array) -> Array:
    """For each pressure of a plain knot: the slope between two fluids there, the pressure behind a screen, or NONE."""
    side, shape = np.divmod(pieces, numbering.pressure.shape[2])
    behind = numbering.pressure[side // 2, 1 - side % 2, shape]
    slope = numbering.slope.flat[pieces]
    partner = np.select(
        [geometry.acting(*CONTINUOUS).flat[side], geometry.acting(SCREEN).flat[side]], [slope, behind], NONE
    )

    is_plain = np.append(test_bits & _BITS[SLOPE] == 0, False)
    leads = is_plain[:-1] & is_plain[partner] & ~numbering.is_slope & geometry.is_shown.flat[side]
    leads &= ~geometry.is_sheet[side // 2]
    leads &= (np.bincount(partner[leads], minlength=len(partner)) == 1)[partner] & ~leads[partner]
    return np.where(leads, partner, NONE)


def _traces(
    geometry: Geometry, numbering: Numbering, element: int, shape: int, unknowns: Array, yields: Array
) -> tuple[Array, Array]:
    """`yields` says of each side whether its admittance counts."""
    pressure, base, slope = (
        (table[element, :, shape, None] == unknowns).astype(float)
        for table in (numbering.pressure, numbering.base, numbering.slope)
    )
    pressures = pressure + base
    admitted = pressures - geometry.having(SCREEN)[element, :, None] * pressures[::-1]
    return pressures, slope + yields[:, None] * admitted


def _terms(rows: dict[Family, Rows], element: int, shape: int, equations: Array) -> list[Term]:
    terms = []
    for family, own in rows.items():
        for row in np.flatnonzero(own.functions.sides // 2 == element).tolist():
            function = int(own.functions.table[row, shape])
            if function != NONE and own.equations[function] in equations:
                equation = int((equations == own.equations[function]).argmax())
                terms.append(Term(equation, int(own.functions.sides[row] % 2), family, function))
    return terms
