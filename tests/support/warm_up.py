"""Compile the kernels in two processes, so that test workers and servers do not each do it again."""

import multiprocessing

import dh2
from tests.support import meshes


def single_precision():
    dh2.build(dh2.shapes.sphere(12), 3, tolerance=1e-3, device="cpu")


def close_pairs_and_double_precision():
    for mesh in (meshes.plates(2), meshes.arc(300)):
        operator = dh2.build(mesh, 0.5, tolerance=1e-7, device="cpu")
        operator.potential(mesh.vertices[:2], single_layer=[1] * operator.shape[0])


if __name__ == "__main__":
    other = multiprocessing.Process(target=single_precision)
    other.start()
    close_pairs_and_double_precision()
    other.join()
