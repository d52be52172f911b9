"""The CPU's kernel for a `Products` stage, where `work` has a row a vector."""

from dh2._arrays import Array
from dh2._engine.cpu.microkernel import SOURCES, strip_product
from dh2._engine.cpu.tiles import AFTER_LAST, FIRST, MATRIX
from dh2._native import simd
from dh2._native.compiler import REGISTER_BYTES, inline, kernel, signed
from dh2._plan.stages import HEIGHT, RANK, START, WIDTH

Four = tuple[int, int, int, int]

SCRATCH_ROWS = 5  # four for results between the factors, and a sink for those of no product
_SINK = 4

_set_3, _set_2, _set_1 = (strip_product(vectors, SOURCES, False) for vectors in (3, 2, 1))
_add_3, _add_2, _add_1 = (strip_product(vectors, SOURCES, True) for vectors in (3, 2, 1))


@inline
def _multiply(
    values: Array,
    start: int,
    rows: int,
    columns: int,
    data: Array,
    origins: Four,
    out: Array,
    targets: Four,
    adding: bool,
    ahead: int,
    pace: int,
) -> int:
    """Multiply one matrix by several sources, in strips of up to three registers of rows.

    Each column of a strip prefetches `pace` more of the values, from `ahead` on. Returns how far that has come.
    """
    lanes = simd.entries(values, REGISTER_BYTES)
    row = 0
    while row < rows:
        if rows - row >= 3 * lanes and rows - row != 4 * lanes:  # two and two are faster than three and one
            if adding:
                _add_3(values, start, rows, columns, data, origins, out, targets, row, (ahead, pace))
            else:
                _set_3(values, start, rows, columns, data, origins, out, targets, row, (ahead, pace))
            row += 3 * lanes
        elif rows - row >= 2 * lanes:
            if adding:
                _add_2(values, start, rows, columns, data, origins, out, targets, row, (ahead, pace))
            else:
                _set_2(values, start, rows, columns, data, origins, out, targets, row, (ahead, pace))
            row += 2 * lanes
        else:
            if adding:
                _add_1(values, start, rows, columns, data, origins, out, targets, row, (ahead, pace))
            else:
                _set_1(values, start, rows, columns, data, origins, out, targets, row, (ahead, pace))
            row += lanes
        ahead += columns * pace
    return ahead


@inline
def _four(places: Array, first: int, last: int, spare: int) -> Four:
    """Doubled places of the next products, and `spare` for those past the last."""
    return (
        2 * signed(places[first]),
        2 * signed(places[first + 1]) if first + 1 < last else spare,
        2 * signed(places[first + 2]) if first + 2 < last else spare,
        2 * signed(places[first + 3]) if first + 3 < last else spare,
    )


@inline
def _extent(matrices: Array, matrix: int, values: Array) -> tuple[int, int]:
    """Where a matrix begins among the values, and where it ends."""
    end = 2 * matrices[matrix + 1, START] if matrix + 1 < len(matrices) else len(values)
    return 2 * matrices[matrix, START], end


@inline
def _prefetch_places(vector: Array, source: Array, target: Array, first: int, last: int) -> None:
    """The first two cache lines of each; the processor fetches the rest."""
    for product in range(first, last):
        for at in (0, simd.entries(vector, 64)):
            simd.prefetch(vector, 2 * source[product] + at)
            simd.prefetch(vector, 2 * target[product] + at)


@kernel
def products(
    counter: Array,
    work: Array,
    values: Array,
    matrices: Array,
    tile_start: Array,
    groups: Array,
    target: Array,
    source: Array,
    scratch: Array,
) -> None:
    """A ticket is one tile for one vector. While a group's products are made, the next one's matrix is prefetched."""
    scratch_width = scratch.shape[1]
    between = (0 * scratch_width, scratch_width, 2 * scratch_width, 3 * scratch_width)
    cache_line = simd.entries(values, 64)
    strip = simd.entries(values, 3 * REGISTER_BYTES) // 2
    while True:
        ticket = simd.take_ticket(counter, 0)
        if ticket >= (len(tile_start) - 1) * len(work):
            return
        tile = ticket // len(work)
        vector = work[ticket % len(work)]
        sink = (signed(scratch[_SINK].ctypes.data) - signed(vector.ctypes.data)) // values.itemsize

        for group in range(tile_start[tile], tile_start[tile + 1]):
            matrix = groups[group, MATRIX]
            last = groups[group, AFTER_LAST]
            start = 2 * matrices[matrix, START]
            rows, columns, rank = matrices[matrix, HEIGHT], matrices[matrix, WIDTH], matrices[matrix, RANK]

            ahead, end = _extent(matrices, groups[min(group + 1, len(groups) - 1), MATRIX], values)
            columns_a_round = -(-rank // strip) * columns + -(-rows // strip) * (rank or columns)
            rounds = -((groups[group, FIRST] - last) // SOURCES)
            pace = min((end - ahead) // (columns_a_round * rounds) + 1, cache_line)

            for first in range(groups[group, FIRST], last, SOURCES):
                _prefetch_places(vector, source, target, first + SOURCES, min(first + 2 * SOURCES, last))
                origins = _four(source, first, last, 2 * signed(source[first]))
                targets = _four(target, first, last, sink)
                if ahead >= end:
                    pace = 0
                if rank:
                    ahead = _multiply(
                        values, start, 2 * rank, columns, vector, origins, scratch, between, False, ahead, pace
                    )
                    second = start + 2 * rank * columns
                    ahead = _multiply(
                        values, second, 2 * rows, rank, scratch, between, vector, targets, True, ahead, pace
                    )
                else:
                    ahead = _multiply(
                        values, start, 2 * rows, columns, vector, origins, vector, targets, True, ahead, pace
                    )
