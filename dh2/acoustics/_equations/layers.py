"""The layers of which a domain's field is the sum, D p − S q: the functions of their densities."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import diags_array

from dh2._arrays import Array, unique_rows
from dh2._solving.maps import Sparse
from dh2.acoustics._equations.fans import Fans
from dh2.acoustics._equations.functions import NONE, BasisFunctions, only, picking
from dh2.acoustics._equations.numbering import Numbering, united
from dh2.acoustics._model.boundary import CONTINUOUS, DIRICHLET, PRESSURE, SCREEN
from dh2.acoustics._model.geometry import Geometry

DOUBLE = "double"  # whose density is p
SINGLE = "single"  # whose density is q


@dataclass(frozen=True)
class Layer:
    functions: BasisFunctions
    of_traces: Sparse  # (functions, own pieces): their coefficients, from p or from q


def layers_of(
    geometry: Geometry, fans: Fans, numbering: Numbering, uneven: frozenset[int]
) -> dict[tuple[int, str], Layer]:
    """By domain and kind. `uneven` are the groups whose values change from element to element."""
    keys = {DOUBLE: _keys_of_pressures(geometry, fans), SINGLE: _keys_of_slopes(geometry, fans, numbering, uneven)}
    coefficients = {DOUBLE: _from_pressures, SINGLE: _from_slopes}
    layers = {}
    for domain in range(len(geometry.domains)):
        for kind, all_keys in keys.items():
            own_keys = only(geometry.domain == domain, all_keys)
            if (own_keys != NONE).any() and (functions := BasisFunctions(geometry, own_keys)).size:
                of_traces = diags_array(functions.sign.astype(float)) @ coefficients[kind](geometry, fans, functions)
                layers[domain, kind] = Layer(functions, of_traces)
    return layers


def _keys_of_pressures(geometry: Geometry, fans: Fans) -> Array:
    """A side in a mirror has no double layer, since its image cancels that. Nor has a soft sheet."""
    has_no_jump = (fans.base != NONE) & ~fans.in_stack_with(~fans.is_given | fans.reaching(geometry.having(PRESSURE)))
    return fans.keys(fans.reaching(~geometry.in_mirror) & ~fans.is_base & ~has_no_jump)


def _keys_of_slopes(geometry: Geometry, fans: Fans, numbering: Numbering, uneven: frozenset[int]) -> Array:
    """An unknown q is continuous. Any other may jump between groups, at a soft mirror, or if uneven at every edge."""
    is_sheet = geometry.is_sheet[:, None]
    has_layer = fans.has_slope & (geometry.is_shown | ~is_sheet)
    is_unknown = geometry.having(*DIRICHLET, *CONTINUOUS)
    is_unknown &= is_unknown[:, ::-1] | ~is_sheet

    element, side = np.nonzero(has_layer & ~is_unknown)
    is_two_sided = geometry.is_sheet[element] | geometry.having(SCREEN)[element, side]
    own_group = geometry.group[element, side]
    other_group = np.where(is_two_sided, geometry.group[element, 1 - side], NONE)
    is_uneven = np.isin(own_group, list(uneven)) | np.isin(other_group, list(uneven))
    traits = (
        own_group,
        other_group,
        geometry.image[element] & geometry.mirrors.soft,
        (2 * element + side + 1) * is_uneven,
    )
    _, patch = unique_rows(np.column_stack(traits))

    own_fans = fans.of_piece[element, side]
    other_fans = np.where(is_two_sided[:, None], fans.of_piece[element, 1 - side], NONE)
    of_pieces = np.stack(np.broadcast_arrays(patch[:, None], own_fans, other_fans), axis=2)
    keys = np.full(fans.of_piece.shape, NONE)
    keys[element, side] = unique_rows(of_pieces.reshape(-1, 3))[1].reshape(own_fans.shape)
    return united(keys, only(has_layer & is_unknown, numbering.slope_keys))


def _from_pressures(geometry: Geometry, fans: Fans, functions: BasisFunctions) -> Sparse:
    """A fan's, less its base's."""
    own = fans.of_piece[: geometry.count].ravel()
    piece_of_fan = np.full(fans.count + 1, NONE)
    piece_of_fan[own] = np.arange(len(own))
    piece_of_fan[NONE] = NONE
    return picking(functions.piece, len(own)) - picking(piece_of_fan[fans.base[own[functions.piece]]], len(own))


def _from_slopes(geometry: Geometry, fans: Fans, functions: BasisFunctions) -> Sparse:
    """A side's, and on a sheet the other's too. In a mirror a side is its own image."""
    shape_count = fans.of_piece.shape[2]
    side, shape = np.divmod(functions.piece, shape_count)
    other = np.where(geometry.is_sheet[side // 2], (side ^ 1) * shape_count + shape, NONE)
    other = np.where(geometry.in_mirror.flat[side], functions.piece, other)
    count = 2 * geometry.count * shape_count
    return picking(functions.piece, count) + picking(other, count)
