"""The linear maps that a solve needs beside its operators, as chains of sparse products on a GPU."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import diags_array, eye_array, kron

from dh2._arrays import Array
from dh2._native.gpus import Gpu
from dh2._solving.cuda.chain import Chain, Step
from dh2._solving.cuda.dissection import Dissection
from dh2._solving.maps import BlockTerm, Chebyshev, Map, PoleSum, Sparse


class GpuSparseMaps:
    """A GPU's `SparseMaps`."""

    def __init__(self, gpu: Gpu) -> None:
        self._gpu = gpu

    def diagonal(self, entries: Array) -> Map:
        return Chain(self._gpu, [Step(0, [(0, diags_array(entries))])])

    def chebyshev(self, iteration: Chebyshev) -> Map:
        """By its iterates, each of which follows from the two before. They stand in turn after the load."""
        size = len(iteration.inverse_diagonal)
        divided = diags_array(iteration.inverse_diagonal)
        identity = eye_array(size)
        steps = [Step(size, [(0, divided / iteration.centre)])]
        for number, (of_step, of_residual) in enumerate(iteration.factors, 1):
            of_last = (1 + of_step) * identity - of_residual * iteration.scaled
            terms = [(0, of_residual * divided), (number * size, of_last)]
            if number > 1:
                terms.append(((number - 1) * size, -of_step * identity))
            steps.append(Step((number + 1) * size, terms))
        return Chain(self._gpu, steps)

    def pole_sum(self, terms: PoleSum) -> Map:
        """All poles' systems are solved as one."""
        poles, outputs, inputs = terms.weights.shape
        dissection = Dissection(terms.matrices, outputs, terms.places)
        scale = diags_array(terms.scale)
        mixing = kron(terms.weights.reshape(-1, inputs), scale, format="csr")[dissection.order]
        summing = kron(np.tile(np.eye(outputs), (poles, 1)), scale, format="csr")[dissection.order].T

        mixed = inputs * len(terms.scale)
        steps = [
            Step(mixed, [(0, mixing)]),
            *dissection.steps(mixed),
            Step(mixed + mixing.shape[0], [(mixed, summing)]),
        ]
        return Chain(self._gpu, steps)

    def block_matrix(self, blocks: Sequence[BlockTerm], rest: Sparse | None) -> Map:
        pickers = [self._product(block.picking) for block in blocks]
        adders = [self._product(block.adding) for block in blocks]
        of_rest: Map = np.zeros_like if rest is None else self._product(rest)

        def apply(x: Any) -> Any:
            total = of_rest(x)
            for block, pick, add in zip(blocks, pickers, adders, strict=True):
                product = block.operator(pick(x))
                total += add(self._gpu.cupy.ascontiguousarray(product[:, : block.adding.shape[1]]))
            return total

        return apply

    def _product(self, matrix: Sparse) -> Chain:
        return Chain(self._gpu, [Step(matrix.shape[1], [(0, matrix)])])
