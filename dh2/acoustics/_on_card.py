"""A model's equations for vectors that stay on a card."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.sparse import coo_array

from dh2._arrays import Array
from dh2._engine.engine import Engine
from dh2._native.cards import Card
from dh2._solving.gmres import Map
from dh2._solving.sparse import Chain, Step
from dh2.acoustics._equations import Equations
from dh2.acoustics._unknowns import Block


def _picking(index: Array, factor: Any, size: int) -> Any:
    """Row i takes entry index[i] of a vector of that size, unless that is -1."""
    rows = np.flatnonzero(index >= 0)
    return coo_array((np.broadcast_to(factor, len(index))[rows], (rows, index[rows])), shape=(len(index), size))


def applied(card: Card, equations: Equations, engines: Mapping[Block, Engine]) -> Map:
    """`Equations.apply`. A block without an engine is zero."""
    u, terms = equations.unknowns, []

    def chain(matrix: Any) -> Chain:
        return Chain(card, [Step(matrix.shape[1], [(0, matrix)])])

    for block, engine in engines.items():
        if equations.has_unknowns(block.domain, block.layer):
            rows = u.rows[block.family]
            back = _picking(rows.equations, 1 / rows.hats.copies, u.size).T
            terms.append(
                (
                    chain(_picking(*equations.density_of(block.domain, block.layer), u.size)),
                    engine,
                    back.shape[1],
                    chain(back),
                )
            )
    patches = chain(equations.on_patches) if equations.geometry.lying.any() else np.zeros_like

    def apply(x: Any) -> Any:
        total = patches(x)
        for density, engine, own, back in terms:
            total += back(card.cupy.ascontiguousarray(engine.apply(density(x), "normal")[:, :own]))
        return total

    return apply
