"""The plain NumPy twin of the engines: each stage, done as its docstring says."""

import numpy as np

from dh2._plan.stages import Clear, Panels, Products


def matrix_of(stage, number):
    start, rows, columns, rank = stage.matrices[number]
    values = stage.values[start:]
    if rank == 0:
        return values[: rows * columns].reshape(columns, rows).T
    right = values[: rank * columns].reshape(columns, rank).T
    return values[rank * columns :][: rows * rank].reshape(rank, rows).T.astype(complex) @ right


def _products(stage, work):
    for number in np.flatnonzero(np.diff(stage.matrix_start)):
        matrix = matrix_of(stage, number)
        for p in range(stage.matrix_start[number], stage.matrix_start[number + 1]):
            work[stage.target[p] :][: len(matrix)] += matrix @ work[stage.source[p] :][: matrix.shape[1]]


def panel_columns(shapes, panel):
    ranges = range(shapes.range_start[panel], shapes.range_start[panel + 1])
    return np.concatenate([shapes.column[r] + np.arange(shapes.length[r]) for r in ranges])


def panel_matrix(stage, panel):
    values, height = stage.values[slice(*stage.value_start[panel : panel + 2])], stage.shapes.height[panel]
    if values.dtype.kind == "c":
        return values.reshape(height, -1)
    width = stage.scratch_start[panel + 1] - stage.scratch_start[panel]
    scales = values.view(np.float32)[: -(-height // 4) * width // 8].reshape(-1, width // 8)
    whole = values[-height * width :].view(np.int16).reshape(height, width, 2) @ [1, 1j]
    return whole * np.kron(scales, np.ones((4, 8)))[:height]


def _panels(stage, work):
    for panel, (row, height) in enumerate(zip(stage.shapes.row, stage.shapes.height, strict=True)):
        columns, rows = panel_columns(stage.shapes, panel), row + np.arange(height)
        matrix = panel_matrix(stage, panel)
        if stage.to_rows >= 0:
            work[stage.to_rows + rows] += matrix[:, : len(columns)] @ work[stage.from_columns + columns]
        if stage.to_scratch >= 0:
            work[stage.to_scratch + stage.scratch_start[panel] :][: matrix.shape[1]] = (
                work[stage.from_rows + rows] @ matrix
            )


def apply(plan, vector, mode="normal"):
    work, orders = (
        np.zeros(plan.workspace, complex),
        [plan.row_order, plan.column_order][:: 1 if mode == "normal" else -1],
    )
    work[: len(vector)] = (vector.conj() if mode == "adjoint" else vector)[orders[1]]
    for stage in plan.normal if mode == "normal" else plan.transpose:
        if isinstance(stage, Clear):
            work[stage.start : stage.stop] = 0
        elif isinstance(stage, Products):
            _products(stage, work)
        elif isinstance(stage, Panels):
            _panels(stage, work)
        else:
            for target, source, length in zip(stage.target, stage.source, stage.length, strict=True):
                work[target : target + length] += work[source : source + length]
    result = np.empty(len(orders[0]), complex)
    result[orders[0]] = plan.scale * work[plan.output :][: len(result)]
    return result.conj() if mode == "adjoint" else result
