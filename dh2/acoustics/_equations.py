"""The boundary integral equations of a model at one frequency.

With normals into the fluid, the field of a domain is u = u_inc + D p − S q. On its surfaces, with the coupling α:

    closed body     (½ − K + αW) p + (V + α(½ + K′)) q = u_inc + α ∂u_inc/∂n
    hard sheet                αW p +            αK′ q =         α ∂u_inc/∂n
    soft sheet                −K p +              V q = u_inc

A patch in a hard mirror has the last, with its own pressure added on the left and its q counted twice.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.sparse import diags_array

from dh2._arrays import Array, across
from dh2._build.request import Request
from dh2._engine import devices
from dh2._errors import InputError
from dh2._fields.potentials import Layers
from dh2._fields.waves import Waves
from dh2._mesh.mesh import Mesh
from dh2._mesh.unknowns import assembled, local_masses
from dh2._native.cards import Card
from dh2.acoustics._boundary import ADMITTING, DIRICHLET, Values
from dh2.acoustics._contrast import Contrast
from dh2.acoustics._sources import Case
from dh2.acoustics._unknowns import COMBINED, DOUBLE, SINGLE, SLOPE, VALUE, Block, Family, Unknowns

Product = Callable[[Array], Array]  # of (k, columns) rows
Products = Callable[[Block], Product]

_LOAD_SHARE = 0.01  # of the tolerance


def _weights_of(test: str, layer: str, alpha: complex) -> dict[str, complex]:
    return {
        (COMBINED, DOUBLE): {"identity": 0.5, "double_layer": -1, "hypersingular": alpha},
        (COMBINED, SINGLE): {"single_layer": 1, "identity": alpha / 2, "adjoint_double_layer": alpha},
        (SLOPE, DOUBLE): {"hypersingular": alpha},
        (SLOPE, SINGLE): {"adjoint_double_layer": alpha},
        (VALUE, DOUBLE): {"double_layer": -1 + 0j},
        (VALUE, SINGLE): {"single_layer": 1 + 0j},
    }[test, layer]


def padded(x: Array) -> Array:
    """With a zero at the index -1."""
    return np.pad(x, ((0, 0), (0, 1)))


class Equations:
    """Vectors are (cases, unknowns) rows. No source at all is one case.

    `tolerance` is the working one, to which operators, loads and fields are integrated.
    """

    def __init__(
        self, unknowns: Unknowns, values: Values, cases: Sequence[Case], tolerance: float, device: str
    ) -> None:
        self.unknowns, self.values, self.cases, self.geometry = unknowns, values, cases, unknowns.geometry
        g, self._device = self.geometry, device
        self.wavenumbers, self.densities = np.array([values.fluids[domain.group] for domain in g.domains]).T
        self.alphas = unknowns.coupling.alphas(self.wavenumbers)  # (domains, size classes)
        self.tolerance = tolerance
        self.to_slope = 2j * np.pi * values.frequency * self.densities[g.front[: g.count], None]  # q over v
        self._q_factor = np.where(g.groups.having(*ADMITTING)[:, None], -self.to_slope * values.admittance[:, None], 1)
        self._q_factor = np.broadcast_to(self._q_factor, unknowns.q.shape)
        self.given_at_nodes = self._given_pressure()  # with a 0 at the index -1
        self.given_p = self.given_at_nodes[unknowns.nodes.table[: g.count]]
        self.given_q = self.to_slope * (values.velocity[:, None] - values.admittance[:, None] * self.given_p)

    @functools.cached_property
    def card(self) -> Card | None:
        """Where its operators, loads and fields are made."""
        return devices.choose(self._device).card()

    def __getstate__(self) -> dict[str, Any]:
        """Another process chooses for itself."""
        return {name: value for name, value in vars(self).items() if name != "card"}

    def request(self, block: Block) -> Request:
        """What a block is built from. The working tolerance may be tighter than any that a user can ask for."""
        domain, test, size_class = block.family
        weights = _weights_of(test, block.layer, complex(self.alphas[domain, size_class]))
        request = Request.parse(complex(self.wavenumbers[domain]), weights, "p1")
        return dataclasses.replace(request, tolerance=self.tolerance)

    def _given_pressure(self) -> Array:
        """At each node the mean, by area, of its elements' that have one."""
        u, given = self.unknowns, self.geometry.groups.having(*DIRICHLET)
        node, sums = u.nodes.table[: self.geometry.count], np.zeros((2, u.nodes.own + 1), complex)
        if self.values.pressure.any():
            weight = given * local_masses(u.corners)[:, 0, 0]
            np.add.at(sums.T, node, np.column_stack([weight * self.values.pressure, weight])[:, None])
            sums[0, -1] = 0
        return np.asarray(sums[0] / np.where(sums[1] != 0, sums[1], 1))

    @functools.cached_property
    def contrast(self) -> Contrast:
        return Contrast(self.unknowns, self.cases, self.wavenumbers, self.densities)

    def traces(self, x: Array) -> tuple[Array, Array]:
        """p and q at the corners of the mesh's elements, on their front; on a weak scatterer less the incident
        wave's."""
        x = padded(x)
        return x[:, self.unknowns.p] + self.given_p, x[:, self.unknowns.q] * self._q_factor + self.given_q

    def _factors(self, domain: int, layer: str) -> tuple[Array, Array]:
        """For each function of the layer: its corner, and its density over the value on the front there."""
        hats, g = self.unknowns.layers[domain, layer], self.geometry
        if layer == DOUBLE:
            return hats.corner, hats.sign
        element = hats.corner // g.mesh.dimension
        inside = -self.densities[domain] / self.densities[g.front[element]]
        return hats.corner, hats.sign * np.where(g.front[element] == domain, 1 + g.lying[element], inside)

    def has_unknowns(self, domain: int, layer: str) -> bool:
        index = self.unknowns.p if layer == DOUBLE else self.unknowns.q
        return bool((index.flat[self.unknowns.layers[domain, layer].corner] >= 0).any())

    def density_of(self, domain: int, layer: str) -> tuple[Array, Array]:
        """For each function of the layer: its unknown or -1, and its density over that."""
        corner, factor = self._factors(domain, layer)
        if layer == DOUBLE:
            return self.unknowns.p.flat[corner], factor
        return self.unknowns.q.flat[corner], factor * self._q_factor.flat[corner]

    def unknown_density(self, domain: int, layer: str, x: Array) -> Array:
        index, factor = self.density_of(domain, layer)
        return np.asarray(padded(x)[:, index] * factor)

    def given_density(self, domain: int, layer: str) -> Array:
        """A row for each case, or one for all."""
        corner, factor = self._factors(domain, layer)
        given = (self.given_p if layer == DOUBLE else self.given_q).flat[corner][None]
        if domain in self.contrast.domains:
            given = self.contrast.jumps[int(layer == SINGLE)][:, self.unknowns.nodes.table.flat[corner]]
        return np.asarray(given * factor)

    def density(self, domain: int, layer: str, x: Array) -> Array:
        """The layer's whole density at the solution x."""
        return np.asarray(self.unknown_density(domain, layer, x) + self.given_density(domain, layer))

    def _add(self, total: Array, block: Block, products: Products, density: Array) -> None:
        """A function that reaches across a mirror is tested on the mesh's own side alone."""
        rows = self.unknowns.rows[block.family]
        total[:, rows.equations] += products(block)(density)[:, : rows.hats.own] / rows.hats.copies

    @functools.cached_property
    def _patch_mass(self) -> Any:
        """Of the patches in a mirror."""
        u, lying = self.unknowns, np.flatnonzero(self.geometry.lying[: self.geometry.count])
        return assembled(u.nodes.table[lying], local_masses(u.corners[lying]), u.size)

    @functools.cached_property
    def on_patches(self) -> Any:
        """From the unknowns to the loads of their pressure there."""
        u = self.unknowns
        return self._patch_mass @ diags_array(np.pad(1.0 - u.fixed, (0, u.size - u.nodes.own)))

    def apply(self, products: Products, x: Array) -> Array:
        total = np.zeros(x.shape, complex)
        for block in self.unknowns.blocks:
            if self.has_unknowns(block.domain, block.layer):
                self._add(total, block, products, self.unknown_density(block.domain, block.layer, x))
        if self.geometry.lying.any():
            total += (self.on_patches @ x.T).T
        return total

    def loads(self, products: Products) -> Array:
        u = self.unknowns
        total = np.zeros((max(len(self.cases), 1), u.size), complex)
        for family, rows in u.rows.items():
            if chosen := [number for number, case in enumerate(self.cases) if case.domain == family.domain]:
                with np.errstate(over="ignore", invalid="ignore"):
                    total[np.ix_(np.array(chosen), rows.equations)] = self._incident(family, chosen)
        if not np.isfinite(total).all():
            raise InputError(
                f"At {self.values.frequency:g} Hz the incident wave is not finite on the mesh. A plane wave has its "
                "amplitude at the origin, and in a lossy medium grows towards its source: move the mesh to the origin."
            )
        self.contrast.clear(total)
        for block in u.blocks:
            if (density := self.given_density(block.domain, block.layer)).any():
                self._add(total, block, products, -density)
        if self.geometry.lying.any() and self.given_p.any():
            at_nodes = np.zeros(u.size + 1, complex)
            at_nodes[u.nodes.table[: self.geometry.count]] = self.given_p
            total -= self._patch_mass @ at_nodes[:-1]
        return total

    def _incident(self, family: Family, chosen: list[int]) -> Array:
        domain, test, size_class = family
        hats = self.unknowns.rows[family].hats
        alpha = self.alphas[domain, size_class]
        mesh, total = hats.mesh(domain, own=True), np.zeros((len(chosen), hats.own), complex)
        for plane in (False, True):
            if which := [row for row, number in enumerate(chosen) if self.cases[number].plane == plane]:
                places = np.array([self.cases[chosen[row]].places for row in which])
                amplitudes = np.array(
                    [self.cases[chosen[row]].amplitudes_at(self.wavenumbers[domain]) for row in which]
                )
                for derivative in {COMBINED: (False, True), SLOPE: (True,), VALUE: (False,)}[test]:
                    loads = self._source_loads(mesh, domain, plane, places.reshape(-1, mesh.dimension), derivative)
                    summed = across(np.add, loads[:, : hats.own].reshape(*amplitudes.shape, -1) * amplitudes[..., None])
                    total[which] += summed * (alpha if derivative else 1)
        return total

    def _source_loads(self, mesh: Mesh, domain: int, plane: bool, places: Array, derivative: bool) -> Array:
        wavenumber, tolerance = complex(self.wavenumbers[domain]), self.tolerance
        if plane:
            return Waves(mesh, wavenumber, True, _LOAD_SHARE * tolerance, self.card).loads(places, derivative)
        return Layers(mesh, wavenumber, "p1", tolerance, self.card).point_source_loads(places, derivative)
