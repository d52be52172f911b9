"""The uncompressed matrix, and errors against it.

Its entries are dh2's own, at a far finer quadrature. `test_entries` and `test_reference` hold those
to independent programs.
"""

import numpy as np

from dh2._backend.cpu import CPU
from dh2._build.problem import Problem
from dh2._build.request import Request
from dh2._native.threads import serial_blas
from dh2._schemes import direct


def random_vectors(*shape, seed=7):
    return np.random.default_rng(seed).standard_normal((*shape, 2)).view(complex)[..., 0]


def relative(found, expected):
    size = np.abs(expected).max()
    return np.linalg.norm((found - expected) / size) / np.linalg.norm(expected / size)


def dense(mesh, wavenumber, accuracy=1e-7, **request):
    problem = Problem.of(mesh, Request.parse(wavenumber, **request))
    matrix = direct.dense(problem.form, problem.rows, problem.columns, direct.Method(accuracy, CPU))
    matrix *= problem.scale
    return matrix


def exact_rows(mesh, wavenumber, rows, vectors, accuracy=1e-7, **request):
    problem, columns = Problem.of(mesh, Request.parse(wavenumber, **request)), vectors.reshape(len(vectors), -1)
    with serial_blas():
        products = direct.multiply(
            problem.form, problem.rows.restricted(rows), problem.columns, columns, direct.Method(accuracy, CPU)
        )
    return problem.scale * products.reshape(len(rows), *vectors.shape[1:])


def spectral_norm(multiply, multiply_adjoint, size, steps=20):
    x = random_vectors(size)
    for _ in range(steps):
        y = multiply(x / np.linalg.norm(x))
        norm = np.linalg.norm(y)
        if norm == 0:
            break
        x = multiply_adjoint(y / norm)
    return norm and np.linalg.norm(x)


def errors(operator, matrix, steps=10):
    """For a random vector, and in the spectral norm: the two that a tolerance bounds."""

    def adjoint(y):
        return (y.conj() @ matrix).conj()

    x = random_vectors(matrix.shape[1], 3)
    with serial_blas():
        difference = spectral_norm(
            lambda x: operator @ x - matrix @ x, lambda y: operator.H @ y - adjoint(y), matrix.shape[1], steps
        )
        return relative(operator @ x, matrix @ x), difference / spectral_norm(
            matrix.dot, adjoint, matrix.shape[1], steps
        )
