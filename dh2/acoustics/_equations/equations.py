"""The boundary integral equations of a model at one frequency.

With normals into the fluid, the field of a domain is u = u_inc + D p − S q, over all the sides that face it. On each of
those, the limits of u and of its slope give two equations:

    VALUE    (½ − K) p + V q = u_inc
    SLOPE    W p + (½ + K′) q = ∂u_inc/∂n

SLOPE is multiplied by the coupling α, and COMBINED is the sum of the two. On a sheet the ½ acts on the other side too.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.sparse import csc_array, csr_array

from dh2._arrays import Array
from dh2._backend import devices
from dh2._backend.backend import Backend
from dh2._build.request import Request
from dh2._solving.maps import BlockTerm, Map, Sparse, SparseMaps
from dh2.acoustics._equations.contrast import Contrast
from dh2.acoustics._equations.layers import DOUBLE, SINGLE
from dh2.acoustics._equations.numbering import COMBINED, SLOPE, VALUE
from dh2.acoustics._equations.rows import Family
from dh2.acoustics._equations.unknowns import Block, Unknowns
from dh2.acoustics._model.boundary import ADMITTING, CONTINUOUS, SCREEN, Values
from dh2.acoustics._model.sources import Case

Products = Callable[[Block], Map]  # each block's product with (k, columns) rows


def _weights_of(test: str, layer: str, alpha: complex) -> dict[str, complex]:
    """The operators in one of the terms above."""
    return {
        (COMBINED, DOUBLE): {"identity": 0.5, "double_layer": -1, "hypersingular": alpha},
        (COMBINED, SINGLE): {"single_layer": 1, "identity": alpha / 2, "adjoint_double_layer": alpha},
        (SLOPE, DOUBLE): {"hypersingular": alpha},
        (SLOPE, SINGLE): {"adjoint_double_layer": alpha},
        (VALUE, DOUBLE): {"double_layer": -1 + 0j},
        (VALUE, SINGLE): {"single_layer": 1 + 0j},
    }[test, layer]


class Equations:
    """The left side of the equations, and the densities of their layers. `loads.py` has the right side.

    Vectors are (cases, unknowns) rows. `tolerance` is the working one, to which
    operators, loads and fields are integrated.

    Attributes
    ----------
    wavenumbers, densities : of each domain's fluid
    alphas : (domains, size classes)
    """

    def __init__(
        self, unknowns: Unknowns, values: Values, cases: Sequence[Case], tolerance: float, device: str
    ) -> None:
        self.unknowns = unknowns
        self.geometry = unknowns.geometry
        self.values = values
        self.cases = cases
        self.tolerance = tolerance
        self._device = device
        self.wavenumbers, self.densities = np.array([values.fluids[each.fluid] for each in self.geometry.domains]).T
        self.alphas = unknowns.coupling.alphas(self.wavenumbers)
        self._densities: dict[int, Sparse] = {}  # of the single layers, by domain

    @functools.cached_property
    def backend(self) -> Backend:
        """Where its operators, loads and fields are made."""
        return devices.choose(self._device).backend()

    def __getstate__(self) -> dict[str, Any]:
        """Another process chooses its back end for itself."""
        return {name: value for name, value in vars(self).items() if name != "backend"}

    @functools.cached_property
    def contrast(self) -> Contrast:
        return Contrast(self.unknowns, self.cases, self.wavenumbers, self.densities)

    @property
    def case_count(self) -> int:
        return len(self.cases)

    @functools.cached_property
    def drives(self) -> Array:
        """(cases, 1 + drivers), as the cases have them; or one row for all, if they are the same."""
        drives = np.array([case.drive for case in self.cases])
        return drives[:1] if (drives == drives[0]).all() else drives

    def request(self, block: Block) -> Request:
        """What a block is built from. The working tolerance may be tighter than any that a user can ask for."""
        domain, test, size_class = block.family
        weights = _weights_of(test, block.layer, complex(self.alphas[domain, size_class]))
        request = Request.parse(complex(self.wavenumbers[domain]), weights, f"p{self.unknowns.degree}")
        return dataclasses.replace(request, tolerance=self.tolerance)

    # Over the mesh's own sides: (own elements, 2, shapes), or what can be broadcast to that

    @property
    def to_slope(self) -> Array:
        """q over the velocity."""
        density = self.densities[self.geometry.domain[: self.geometry.count, :, None]]
        return np.asarray(2j * np.pi * self.values.frequency * density)

    @functools.cached_property
    def slope_factors(self) -> Array:
        """On `Unknowns.slopes`. An admittance y makes the velocity −y·p; between two fluids the velocity goes on."""
        geometry = self.geometry
        own = slice(geometry.count)
        to_slope = self.to_slope
        is_beyond = (geometry.acting(*CONTINUOUS) & ~geometry.is_shown)[own, :, None]
        factors = np.where(is_beyond, -to_slope / to_slope[:, ::-1], 1)
        admitted = -to_slope * self.unknowns.given.admittance(self.values)
        return np.where(geometry.having(*ADMITTING)[own, :, None], admitted, factors)

    @functools.cached_property
    def given_p(self) -> Array:
        """What p is if all unknowns are 0, and the driven parts sound."""
        return np.broadcast_to(self.unknowns.given.pressure(self.values), self.unknowns.numbering.pressure.shape)

    @functools.cached_property
    def given_q(self) -> Array:
        """The same for q, with an axis in front: for the driven parts, and then each driver at a unit velocity."""
        given = self.unknowns.given
        velocity = given.velocity(self.values)
        if self.values.given["pressure"]:
            is_screen = self.geometry.having(SCREEN)[: self.geometry.count, :, None]
            velocity = velocity - given.admittance(self.values) * (self.given_p - is_screen * self.given_p[:, ::-1])
        velocities = np.broadcast_to(velocity, (1, *self.given_p.shape))
        if self.values.motors:
            velocities = np.concatenate([velocities, given.unit_velocities])
        return np.asarray(self.to_slope * velocities)

    def traces(self, x: Array) -> tuple[Array, Array]:
        """p and q, with an axis for the cases in front.

        On a weak scatterer they are less the incident wave's. Where a sheet's slopes cancel, p has only the right jump.
        """
        shape = len(x), *self.given_p.shape
        p = (self.unknowns.pressures @ x.T).T.reshape(shape) + self.drives[:, 0, None, None, None] * self.given_p
        q = (self.unknowns.slopes @ x.T).T.reshape(shape) * self.slope_factors
        return p, q + np.tensordot(self.drives, self.given_q, 1)

    # The matrix

    def matrix(self, maps: SparseMaps, products: Products) -> Map:
        """The product with the whole matrix, for vectors where these maps have them."""
        terms = [
            BlockTerm(self._over_unknowns(block.domain, block.layer), products(block), self.adding_own(block.family))
            for block in self.unknowns.blocks
            if self.acts_on_unknowns(block)
        ]
        return maps.block_matrix(terms, self._local_matrix())

    def acts_on_unknowns(self, block: Block) -> bool:
        """If not, its layer's density is all given."""
        return (block.domain, block.layer) in self.unknowns.acting

    @functools.cached_property
    def row_weights(self) -> dict[Family, Array]:
        """With which each own test function adds to its equation. A knot's SLOPE equations add up as velocities."""
        rows = self.unknowns.rows
        to_velocity = {
            family: 1 / (self.densities[family.domain] * self.alphas[family.domain, family.size_class])
            for family in rows
            if family.test == SLOPE
        }
        largest = np.ones(self.unknowns.size, complex)
        for family in sorted(to_velocity, key=lambda each: abs(to_velocity[each])):
            largest[rows[family].equations] = to_velocity[family]
        return {
            family: to_velocity[family] / largest[own.equations] if family in to_velocity else own.signs
            for family, own in rows.items()
        }

    def adding(self, family: Family) -> Sparse:
        """(equations, a family's own test functions)."""
        return self._adding(family, self.row_weights[family])

    def adding_own(self, family: Family) -> Sparse:
        """The same for a block's rows. A function that reaches across a mirror is tested on its own side alone."""
        return self._adding(family, self.row_weights[family] / self.unknowns.rows[family].functions.copies)

    def _adding(self, family: Family, weights: Array) -> Sparse:
        equations = self.unknowns.rows[family].equations
        return csc_array(
            (weights, equations, np.arange(len(equations) + 1)), shape=(self.unknowns.size, len(equations))
        )

    def _local_terms(self, p: Any, q: Callable[[], Any]) -> Any:
        """The terms that no block has, for these traces on the own pieces; or None if there are none."""
        total = None
        for family, rows in self.unknowns.rows.items():
            if rows.local is not None:
                alpha = self.alphas[family.domain, family.size_class]
                term = self.adding(family) @ (alpha * (rows.local @ q()) if family.test == SLOPE else rows.local @ p)
                total = term if total is None else total + term
        return total

    def _local_matrix(self) -> Sparse | None:
        return self._local_terms(self.unknowns.pressures, lambda: self._slopes)

    def given_local_terms(self) -> Array | None:
        """The same for what is given: a row for each case, or one for all."""
        if not self.geometry.is_driven:
            return None
        terms = self._local_terms(self._given_columns(DOUBLE), lambda: self._given_columns(SINGLE))
        return None if terms is None else self.drives @ terms.T

    def _given_columns(self, layer: str) -> Array:
        """(own pieces, 1 + drivers): the given p, or q."""
        if layer == DOUBLE:
            return np.pad(self.given_p.reshape(-1, 1), ((0, 0), (0, len(self.values.motors))))
        return self.given_q.reshape(len(self.given_q), -1).T

    @property
    def _slopes(self) -> Sparse:
        """(own pieces, unknowns): what these add to q."""
        slopes = self.unknowns.slopes
        factors = self.slope_factors.flat[self.unknowns.sides_of_slopes]
        return csr_array((slopes.data * factors, slopes.indices, slopes.indptr), shape=slopes.shape)

    # The densities, as the coefficients of their layers' functions

    def density(self, domain: int, layer: str, x: Array) -> Array:
        """The whole, at the solution x."""
        return np.asarray(self.unknown_density(domain, layer, x) + self.given_density(domain, layer))

    def unknown_density(self, domain: int, layer: str, x: Array) -> Array:
        """The part that the unknowns give."""
        return np.asarray((self._over_unknowns(domain, layer) @ x.T).T)

    def given_density(self, domain: int, layer: str) -> Array:
        """The rest: a row for each case, or one for all."""
        own = self.unknowns.layers[domain, layer]
        if domain in self.contrast.domains:
            piece = own.functions.piece
            factors = own.functions.sign * (
                1 if layer == DOUBLE else self.slope_factors.flat[piece // self.given_p.shape[2]]
            )
            of_p, of_q = self.contrast.jumps
            return np.asarray(
                (of_p if layer == DOUBLE else of_q)[:, self.unknowns.numbering.pressure.flat[piece]] * factors
            )
        if not self.values.given["pressure"] and (layer == DOUBLE or not self.geometry.is_driven):
            return np.zeros((1, own.functions.size), complex)
        return np.asarray(self.drives @ (own.of_traces @ self._given_columns(layer)).T)

    def _over_unknowns(self, domain: int, layer: str) -> Sparse:
        """(functions, unknowns)."""
        if layer == DOUBLE:
            return self.unknowns.double_densities[domain]
        if domain not in self._densities:
            self._densities[domain] = self.unknowns.layers[domain, SINGLE].of_traces @ self._slopes
        return self._densities[domain]
