"""The sums that make one pair's local matrices, with the points of a rule in the lanes of vectors.

For one vector of x's points, the kernels are first summed against y's functions: the inner sums. Those are then
multiplied by x's functions, and added to the outer sums.
"""

from typing import NamedTuple

from dh2._arrays import Array
from dh2._element.curved.kernel_values import KERNEL, OF_CURLS, SKEW, put_distance, put_kernels, set_complex
from dh2._element.curved.samples import FUNCTION_ROWS, FUNCTIONS, NORMAL, POSITION, Sampler, first_row
from dh2._helmholtz.form import Form
from dh2._helmholtz.green import CHUNK, SLOTS
from dh2._native import simd, vector_table
from dh2._native.compiler import inline, inner, unsigned
from dh2._native.simd import Vector
from dh2._native.triples import Triple, dot, minus, moved
from dh2._native.vector_table import add_to_row, row, set_row, three_rows

# A local matrix is stored by y's shape functions, and for each by x's, with so many reals: both parts of both matrices.
PARTS = 4

# The rows of a shape function's inner sums. The first four are those of the kernel and the skew part.
_CURLS_RE = 4  # three
_CURLS_IM = 7  # three
_INNER_ROWS = 10


class Sums(NamedTuple):
    """The scratch in which one pair is integrated."""

    x: Sampler
    y: Sampler
    has_skew: bool  # whether a transpose is wanted that differs from the matrix
    values: Array  # (CHUNK, SLOTS, lanes) for the Green's function
    inner: Array  # (y's shapes, _INNER_ROWS, lanes)
    outer: Array  # (y's shapes, x's shapes, PARTS, lanes), with the skew part in place of the transpose


def scratch(x: Sampler, y: Sampler, has_skew: bool) -> Sums:
    real = x.samples.dtype.type
    return Sums(
        x,
        y,
        has_skew,
        values=vector_table.zeros(real, CHUNK, SLOTS),
        inner=vector_table.zeros(real, len(y.lattice), _INNER_ROWS),
        outer=vector_table.zeros(real, len(y.lattice), len(x.lattice), PARTS),
    )


@inline
def _put_distance(work: Sums, q: int, x_sample: int, y_position: Triple, y_normal: Triple) -> None:
    first = first_row(work.x, x_sample)
    x_normal = three_rows(work.x.samples, first + NORMAL)
    x_less_y = minus(three_rows(work.x.samples, first + POSITION), y_position)
    put_distance(work.values, q, x_less_y, x_normal, y_normal)


@inline
def _add_three_rows(table: Array, first: int, values: Triple) -> None:
    add_to_row(table, first, values[0])
    add_to_row(table, first + 1, values[1])
    add_to_row(table, first + 2, values[2])


@inline
def _of_y(y: Sampler, first: int, q: int, offset: int, by_point: bool) -> Vector:
    """A row of y's samples, for the kernel q of those from `first` on.

    Those count samples; or if `by_point` their single points, each of which then fills all lanes.
    """
    if by_point:
        width = unsigned(simd.width(y.samples))
        point = unsigned(first + q)
        return y.samples[point // width, unsigned(offset), point % width] - simd.zero(y.samples)
    return row(y.samples, first_row(y, first + q) + offset)


@inline
def _three_of_y(y: Sampler, first: int, q: int, offset: int, by_point: bool) -> Triple:
    return (
        _of_y(y, first, q, offset, by_point),
        _of_y(y, first, q, offset + 1, by_point),
        _of_y(y, first, q, offset + 2, by_point),
    )


@inline
def _add_inner(work: Sums, first: int, kernels: tuple[int, int], by_point: bool) -> None:
    """Add a range of the kernels, times y's functions, to the inner sums."""
    values = work.values
    zero = simd.zero(values)
    for b in range(len(work.y.lattice)):
        offset = FUNCTIONS + FUNCTION_ROWS * b
        re = im = skew_re = skew_im = zero
        for q in range(*kernels):
            function = _of_y(work.y, first, q, offset, by_point)
            re += function * row(values, SLOTS * q + KERNEL)
            im += function * row(values, SLOTS * q + KERNEL + 1)
            if work.has_skew:
                skew_re += function * row(values, SLOTS * q + SKEW)
                skew_im += function * row(values, SLOTS * q + SKEW + 1)
        for part, value in enumerate((re, im, skew_re, skew_im)):
            add_to_row(work.inner, _INNER_ROWS * b + part, value)

        if work.y.with_curls:
            curls_re = curls_im = (zero, zero, zero)
            for q in range(*kernels):
                curl = _three_of_y(work.y, first, q, offset + 1, by_point)
                curls_re = moved(curls_re, curl, row(values, SLOTS * q + OF_CURLS))
                curls_im = moved(curls_im, curl, row(values, SLOTS * q + OF_CURLS + 1))
            _add_three_rows(work.inner, _INNER_ROWS * b + _CURLS_RE, curls_re)
            _add_three_rows(work.inner, _INNER_ROWS * b + _CURLS_IM, curls_im)


@inline
def _add_against(form: Form, work: Sums, x_sample: int, count: int, by_point: bool) -> None:
    for first in range(0, count, CHUNK):
        kernels = min(CHUNK, count - first)
        for q in range(kernels):
            position = _three_of_y(work.y, first, q, POSITION, by_point)
            _put_distance(work, q, x_sample, position, _three_of_y(work.y, first, q, NORMAL, by_point))
        put_kernels(form, work.values, kernels)
        _add_inner(work, first, (0, kernels), by_point)


@inner
def add_against_points(form: Form, work: Sums, x_sample: int, count: int) -> None:
    """To the inner sums: each of the first `count` points in y's samples, against all lanes of one sample of x."""
    _add_against(form, work, x_sample, count, True)


@inner
def add_against_samples(form: Form, work: Sums, x_sample: int, count: int) -> None:
    """To the inner sums: the first `count` samples of y against one of x, lane by lane."""
    _add_against(form, work, x_sample, count, False)


@inner
def add_outer(work: Sums, x_sample: int) -> None:
    """Add the inner sums, times x's functions at that sample, to the outer sums; and clear them."""
    samples = work.x.samples
    outer = work.outer
    first_function = first_row(work.x, x_sample) + FUNCTIONS
    row_shapes = len(work.x.lattice)
    for b in range(len(work.y.lattice)):
        at = _INNER_ROWS * b
        re, im = row(work.inner, at), row(work.inner, at + 1)
        skew_re, skew_im = row(work.inner, at + 2), row(work.inner, at + 3)
        curls_re = three_rows(work.inner, at + _CURLS_RE)
        curls_im = three_rows(work.inner, at + _CURLS_IM)
        for k in range(_INNER_ROWS):
            set_row(work.inner, at + k, simd.zero(outer))
        for a in range(row_shapes):
            entry = PARTS * (row_shapes * b + a)
            function = row(samples, first_function + FUNCTION_ROWS * a)
            entry_re = row(outer, entry) + function * re
            entry_im = row(outer, entry + 1) + function * im
            if work.x.with_curls:
                curl = three_rows(samples, first_function + FUNCTION_ROWS * a + 1)
                entry_re += dot(curl, curls_re)
                entry_im += dot(curl, curls_im)
            set_complex(outer, entry, (entry_re, entry_im))
            if work.has_skew:
                add_to_row(outer, entry + 2, function * skew_re)
                add_to_row(outer, entry + 3, function * skew_im)


@inner
def take_result(work: Sums, out: Array) -> None:
    """Sum the lanes of the outer sums into the (y's shapes, x's shapes, PARTS) local matrices; and clear them."""
    outer = work.outer
    zero = simd.zero(outer)
    for b in range(outer.shape[0]):
        for a in range(outer.shape[1]):
            entry = PARTS * (outer.shape[1] * b + a)
            for part in range(2):
                value = simd.total(row(outer, entry + part))
                set_row(outer, entry + part, zero)
                out[b, a, part] = value
                if work.has_skew:
                    value += simd.total(row(outer, entry + 2 + part))
                    set_row(outer, entry + 2 + part, zero)
                out[b, a, 2 + part] = value
