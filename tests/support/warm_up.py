"""Compile the kernels in two processes, so that test workers and servers do not each do it again."""

import multiprocessing
from pathlib import Path

import dh2


def single_precision():
    dh2.build(dh2.shapes.sphere(12), 3, tolerance=1e-3, device="cpu")


def double_precision():
    operator = dh2.build(dh2.shapes.circle(300), 0.5, space="p1", tolerance=1e-7, device="cpu")
    operator.solve(operator.plane_wave([1, 0]))
    dh2.read_mesh(Path(__file__).parents[1] / "mesh" / "cases" / "obj-groups.obj").refined(0.5)


if __name__ == "__main__":
    other = multiprocessing.Process(target=single_precision)
    other.start()
    double_precision()
    other.join()
