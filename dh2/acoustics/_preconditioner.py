"""For each kind of node, the inverse of what its equations would be on a plane."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from dh2._arrays import Array, unique_rows
from dh2._mesh.unknowns import assembled, local_masses, local_stiffnesses
from dh2._solving.gmres import Map
from dh2._solving.laplacian import Surface, damped, inverse, root
from dh2.acoustics._equations import Equations
from dh2.acoustics._unknowns import COMBINED, SLOPE


def _symbols(equations: Equations, element: int, fixed: bool, wavenumbers: list[complex], eigenvalues: Array) -> Array:
    """(outputs, inputs, λ), for the nodes of that element. The wave numbers are the domains' damped ones."""

    def s(domain: int) -> Array:
        return root(eigenvalues, wavenumbers[domain])

    g, tests = equations.geometry, equations.unknowns.tests
    front, back = int(g.front[element]), int(g.back[element])
    alphas = equations.alphas[:, equations.unknowns.coupling.size_class[element]]
    outer = (1 + alphas[front] * s(front)) / 2  # times p + q/s
    if tests[SLOPE][element]:
        return np.array([[2 / (alphas[front] * s(front))]])
    if not tests[COMBINED][element]:
        yielding = -equations.to_slope[element, 0] * equations.values.admittance[element]
        return np.array([[s(front) * (2 - g.lying[element]) if fixed else 1 / (1 + yielding / s(front))]])
    if back < 0:
        return np.array([[(s(front) if fixed else 1) / outer]])
    inner = (1 + alphas[back] * s(back)) / 2  # times p − q·ratio/s
    a, b = 1 / s(front), equations.densities[back] / equations.densities[front] / s(back)
    return np.asarray(np.array([[b / outer, a / inner], [1 / outer, -1 / inner]]) / (a + b))


def _inverses(equations: Equations) -> Iterator[tuple[Array, Map]]:
    u, g = equations.unknowns, equations.geometry
    table, element = u.nodes.table[: g.count], u.nodes.corner[: u.nodes.own] // g.mesh.dimension
    stiffness, mass = (assembled(table, local(u.corners), u.nodes.own) for local in (local_stiffnesses, local_masses))
    size_class = u.coupling.size_class[element]
    lying = np.where(g.lying[element], g.groups.of_element[element], -1)
    traits = [g.front[element], g.back[element], g.closed[element], u.fixed, lying, size_class]
    _, kind = unique_rows(np.column_stack(traits))
    for nodes in (np.flatnonzero(kind == each) for each in range(kind.max() + 1)):
        first = int(element[nodes[0]])
        radius = u.coupling.sizes[size_class[nodes[0]]] / 2
        wavenumbers = [damped(each, radius) for each in equations.wavenumbers.tolist()]
        symbols = functools.partial(_symbols, equations, first, bool(u.fixed[nodes[0]]), wavenumbers)
        sides = [wavenumbers[domain] for domain in (g.front[first], g.back[first]) if domain >= 0]
        index = np.array([nodes, u.second[nodes]] if u.paired[nodes[0]] else [nodes])
        surface = Surface(stiffness[nodes][:, nodes], mass[nodes][:, nodes], u.places[nodes])
        yield index.ravel(), inverse(equations.card, surface, symbols, sides)


def preconditioner(equations: Equations) -> Map:
    """For rows on the equations' device."""
    card, inverses = equations.card, tuple(_inverses(equations))
    inverses = card.run(lambda: card.put(inverses)) if card else inverses

    def apply(loads: Any) -> Any:
        x = np.empty_like(loads)
        for index, solve in inverses:
            x[:, index] = solve(loads.take(index, axis=1))
        return x

    return apply
