"""The form's kernel at vectors of point pairs, in the rows of the Green's function's table.

One evaluation serves two matrices: the form's, with its kernel at (x, y), and its transpose, with the kernel at (y, x).
The hypersingular operator is integrated by parts, as g·(curl φ·curl ψ − κ² nₓ·n_y φψ).
"""

from dh2._arrays import Array
from dh2._helmholtz import green
from dh2._helmholtz.form import Form
from dh2._helmholtz.green import SLOPE, SLOTS, SPARE, VALUE
from dh2._native import functions, simd
from dh2._native.compiler import inline, inner
from dh2._native.simd import Vector
from dh2._native.triples import Triple, dot
from dh2._native.vector_table import row, set_row

# The spare rows of the table, before the kernels are made:
_ALONG_NX, _ALONG_NY, _COSINE = range(SPARE, SPARE + 3)
# And its rows after that, two each:
KERNEL = VALUE
SKEW = SLOPE  # the transpose's kernel less the form's
OF_CURLS = SPARE


@inline
def put_distance(values: Array, q: int, x_less_y: Triple, x_normal: Triple, y_normal: Triple) -> None:
    green.put_square(values, q, dot(x_less_y, x_less_y))
    set_row(values, SLOTS * q + _ALONG_NX, dot(x_normal, x_less_y))
    set_row(values, SLOTS * q + _ALONG_NY, dot(y_normal, x_less_y))
    set_row(values, SLOTS * q + _COSINE, dot(x_normal, y_normal))


@inline
def set_complex(table: Array, first: int, value: tuple[Vector, Vector]) -> None:
    set_row(table, first, value[0])
    set_row(table, first + 1, value[1])


@inner
def put_kernels(form: Form, values: Array, count: int) -> None:
    """From the first `count` distances."""
    with_slopes = form.double != 0 or form.adjoint != 0
    green.evaluate(form.green, values, count, with_slopes)

    zero = simd.zero(values)
    wavenumber = form.green.wavenumber
    single_re, single_im = functions.in_all_lanes(form.single, zero)
    double_re, double_im = functions.in_all_lanes(form.double, zero)
    adjoint_re, adjoint_im = functions.in_all_lanes(form.adjoint, zero)
    hyper_re, hyper_im = functions.in_all_lanes(form.hypersingular, zero)
    wave_re, wave_im = functions.in_all_lanes(form.hypersingular * wavenumber * wavenumber, zero)
    for at in range(0, SLOTS * count, SLOTS):
        g_re, g_im = row(values, at + VALUE), row(values, at + VALUE + 1)
        cosine = row(values, at + _COSINE)
        re, im = functions.times(g_re, g_im, single_re - cosine * wave_re, single_im - cosine * wave_im)
        if with_slopes:
            s_re, s_im = row(values, at + SLOPE), row(values, at + SLOPE + 1)
            along_x, along_y = row(values, at + _ALONG_NX), row(values, at + _ALONG_NY)
            a = along_x * adjoint_re - along_y * double_re
            b = along_x * adjoint_im - along_y * double_im
            re = re + s_re * a - s_im * b
            im = im + s_re * b + s_im * a
            both = along_x + along_y
            skew = functions.times(s_re * both, s_im * both, double_re - adjoint_re, double_im - adjoint_im)
            set_complex(values, at + SKEW, skew)
        set_complex(values, at + KERNEL, (re, im))
        set_complex(values, at + OF_CURLS, functions.times(g_re, g_im, hyper_re, hyper_im))
