"""The boundary integral equations of a model at one frequency.

With normals into the fluid, the field of a domain is u = u_inc + D p − S q. On its surfaces, with the coupling α:

    closed body     (½ − K + αW) p + (V + α(½ + K′)) q = u_inc + α ∂u_inc/∂n
    hard sheet                αW p +            αK′ q =         α ∂u_inc/∂n
    soft sheet                −K p +              V q = u_inc

An element in a hard mirror has the last, with its own pressure added on the left and its q counted twice.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.sparse import diags_array

from dh2._arrays import Array
from dh2._backend import devices
from dh2._backend.backend import Backend
from dh2._build.request import Request
from dh2._element.flat.geometry import measures
from dh2._element.geometry import local_masses
from dh2._solving.host_maps import padded
from dh2._solving.maps import BlockTerm, Map, Sparse, SparseMaps
from dh2._space.matrices import assembled
from dh2.acoustics._equations.contrast import Contrast
from dh2.acoustics._equations.functions import NONE
from dh2.acoustics._equations.unknowns import COMBINED, DOUBLE, SINGLE, SLOPE, VALUE, Block, Unknowns
from dh2.acoustics._model.boundary import ADMITTING, DIRICHLET, Values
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

    Vectors are (cases, unknowns) rows, and no source at all is one case. `tolerance` is the working one, to which
    operators, loads and fields are integrated.

    Attributes
    ----------
    wavenumbers, densities : of each domain's fluid
    alphas : (domains, size classes)
    to_slope : (own elements, 1) q over the velocity, on the front
    given_at_nodes : each own node's given pressure or 0, and then a 0 for the node NONE
    given_p, given_q : (own elements, shapes) what p and q are if all unknowns are 0
    """

    def __init__(
        self, unknowns: Unknowns, values: Values, cases: Sequence[Case], tolerance: float, device: str
    ) -> None:
        geometry = unknowns.geometry
        self.unknowns = unknowns
        self.geometry = geometry
        self.values = values
        self.cases = cases
        self.tolerance = tolerance
        self._device = device

        self.wavenumbers, self.densities = np.array([values.fluids[domain.group] for domain in geometry.domains]).T
        self.alphas = unknowns.coupling.alphas(self.wavenumbers)
        self.to_slope = 2j * np.pi * values.frequency * self.densities[geometry.front[: geometry.count], None]

        # With an admittance the velocity is v = given − admittance·p, and the unknown is p.
        admittance = values.admittance[:, None]
        over_unknown = np.where(geometry.groups.having(*ADMITTING)[:, None], -self.to_slope * admittance, 1)
        self._q_over_unknown = np.broadcast_to(over_unknown, unknowns.q.shape)
        self.given_at_nodes = self._given_pressure()
        self.given_p = self.given_at_nodes[unknowns.nodes.own_table]
        self.given_q = self.to_slope * (values.velocity[:, None] - admittance * self.given_p)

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
        return max(len(self.cases), 1)

    def request(self, block: Block) -> Request:
        """What a block is built from. The working tolerance may be tighter than any that a user can ask for."""
        domain, test, size_class = block.family
        weights = _weights_of(test, block.layer, complex(self.alphas[domain, size_class]))
        request = Request.parse(complex(self.wavenumbers[domain]), weights, f"p{self.unknowns.degree}")
        return dataclasses.replace(request, tolerance=self.tolerance)

    def matrix(self, maps: SparseMaps, products: Products) -> Map:
        """The product with the whole matrix, for vectors where these maps have them."""
        terms = [self.term(block, products(block)) for block in self.unknowns.blocks if self.acts_on_unknowns(block)]
        own_pressure = self._own_pressure_in_mirrors if self.geometry.lying.any() else None
        return maps.block_matrix(self.unknowns.size, terms, own_pressure)

    def term(self, block: Block, product: Map) -> BlockTerm:
        """A block's place in the matrix. A function that reaches across a mirror is tested on its own side alone."""
        rows = self.unknowns.rows[block.family]
        unknown, factor = self._density_over_unknowns(block.domain, block.layer)
        return BlockTerm(unknown, factor, product, rows.equations, rows.functions.copies)

    def acts_on_unknowns(self, block: Block) -> bool:
        """If not, its layer's density is all given."""
        unknown = self.unknowns.p if block.layer == DOUBLE else self.unknowns.q
        return bool((unknown.flat[self.unknowns.layers[block.domain, block.layer].piece] != NONE).any())

    @functools.cached_property
    def mass_in_mirrors(self) -> Sparse:
        """The mass matrix of the elements that lie in a mirror, over all unknowns."""
        lying = np.flatnonzero(self.geometry.lying[: self.geometry.count])
        masses = local_masses(self.geometry.own_nodes[lying], self.unknowns.degree, self.unknowns.degree)
        return assembled(self.unknowns.nodes.table[lying], masses, self.unknowns.size)

    @functools.cached_property
    def _own_pressure_in_mirrors(self) -> Sparse:
        return self.mass_in_mirrors @ diags_array(np.where(self.unknowns.is_slope, 0.0, 1.0))

    def traces(self, x: Array) -> tuple[Array, Array]:
        """p and q at the nodes of the mesh's own elements, on their front.

        On a weak scatterer they are less the incident wave's.
        """
        x = padded(x)
        return x[:, self.unknowns.p] + self.given_p, x[:, self.unknowns.q] * self._q_over_unknown + self.given_q

    def density(self, domain: int, layer: str, x: Array) -> Array:
        """A layer's whole density at the solution x, as the coefficients of its functions."""
        return np.asarray(self.unknown_density(domain, layer, x) + self.given_density(domain, layer))

    def unknown_density(self, domain: int, layer: str, x: Array) -> Array:
        """The part that the unknowns give."""
        unknown, factor = self._density_over_unknowns(domain, layer)
        return np.asarray(padded(x)[:, unknown] * factor)

    def given_density(self, domain: int, layer: str) -> Array:
        """The rest: a row for each case, or one for all."""
        piece = self.unknowns.layers[domain, layer].piece
        if domain in self.contrast.domains:
            of_p, of_q = self.contrast.jumps
            given = (of_p if layer == DOUBLE else of_q)[:, self.unknowns.nodes.table.flat[piece]]
        else:
            given = (self.given_p if layer == DOUBLE else self.given_q).flat[piece][None]
        return np.asarray(given * self._density_over_trace(domain, layer))

    def _density_over_trace(self, domain: int, layer: str) -> Array:
        """For each function of a layer: its density over the value of p or q on the front, at its own node."""
        geometry = self.geometry
        functions = self.unknowns.layers[domain, layer]
        if layer == DOUBLE:
            return np.asarray(functions.sign)
        element = functions.element
        front = geometry.front[element]
        in_front = np.where(geometry.lying[element], 2, 1)  # in a mirror it is its own image
        behind = -self.densities[domain] / self.densities[front]  # the velocity is continuous, and the normal turns
        return np.asarray(functions.sign * np.where(front == domain, in_front, behind))

    def _density_over_unknowns(self, domain: int, layer: str) -> tuple[Array, Array]:
        """For each function of a layer: its unknown or NONE, and its density over that."""
        piece = self.unknowns.layers[domain, layer].piece
        factor = self._density_over_trace(domain, layer)
        if layer == DOUBLE:
            return self.unknowns.p.flat[piece], factor
        return self.unknowns.q.flat[piece], factor * self._q_over_unknown.flat[piece]

    def _given_pressure(self) -> Array:
        """At each node the mean, by area, of its elements' that have one."""
        node = self.unknowns.nodes.own_table
        totals = np.zeros(self.unknowns.nodes.own + 1, complex)
        if not self.values.pressure.any():
            return totals
        weight = self.geometry.groups.having(*DIRICHLET) * measures(self.geometry.own_corners)
        weights = np.zeros_like(totals)
        np.add.at(totals, node, (weight * self.values.pressure)[:, None])
        np.add.at(weights, node, weight[:, None])
        totals[NONE] = 0
        return np.asarray(totals / np.where(weights != 0, weights, 1))
