"""`dh2 warm-up`."""

import contextlib
import multiprocessing
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import dh2
from dh2._hosting import Notices, compile_ahead, devices, thread_count, write_vtu
from dh2_cli.options import Device
from dh2_server.settings import Settings

_HARD = {"identity": 0.5, "double_layer": -1, "hypersingular": 1j}


def _operators(mesh: dh2.Mesh, wavenumber: float, tolerance: float) -> None:
    operator = dh2.build(mesh, wavenumber, operator=_HARD, space="p1", tolerance=tolerance, device="cpu")
    ahead = mesh.vertices[0]
    x = np.ones((operator.shape[0], 16))
    for vectors in (x[:, :1], x[:, :3], x):
        operator.apply(vectors)
        operator.apply(vectors, "transpose")
    operator.solve(operator.plane_wave(ahead) + operator.point_source(2 * ahead))
    operator.far_field(ahead, single_layer=x[:, 0])


def singles() -> None:
    _operators(dh2.shapes.sphere(14), 3, 1e-3)
    _operators(dh2.shapes.circle(400), 20, 1e-3)  # whose panels are not narrow


def doubles() -> None:
    _operators(dh2.shapes.circle(400), 20, 1e-7)


def meshes_and_models() -> None:
    with tempfile.TemporaryDirectory() as folder:
        write_vtu(Path(folder, "cube.vtu"), dh2.shapes.cube(1))
        dh2.read_mesh(Path(folder, "cube.vtu")).refined(0.5)
    ring = dh2.shapes.circle(2000)
    half = dh2.Mesh(ring.vertices[:1001], segments=ring.segments[:1000])
    model = dh2.acoustics.Model(half, dh2.acoustics.Impedance(400), mirrors=dh2.acoustics.Mirror("y"), device="cpu")
    model.solve(100, dh2.acoustics.PlaneWave([1, 0])).pressure(np.random.default_rng(0).uniform(1, 3, (16_000, 2)))


def curved_elements() -> None:
    for mesh, tolerance in ((dh2.shapes.sphere(2), 1e-3), (dh2.shapes.circle(100), 1e-7)):
        operator = dh2.build(mesh.curved(), 1, operator=_HARD, space="p2", tolerance=tolerance, device="cpu")
        operator.potential(1.001 * mesh.vertices[0], single_layer=np.ones(operator.shape[0]))


def _quietly(task: Callable[[], None]) -> None:
    Notices.listener = lambda _: None
    with warnings.catch_warnings(action="ignore"):
        task()


@contextlib.contextmanager
def compiling_ahead() -> Iterator[None]:
    """Meanwhile another core compiles kernels that a first build wants later. They meet in the cache."""
    helper = multiprocessing.get_context("spawn").Process(target=_quietly, args=(compile_ahead,), daemon=True)
    if thread_count() > 1:
        helper.start()
    try:
        yield
    finally:
        if helper.is_alive():
            helper.terminate()


def warm_up(device: Device = Settings.device) -> None:
    """Compile the kernels for this machine now, so that no later call waits for that."""
    began = time.perf_counter()
    choice = devices.choose(device)
    print("Compiling the kernels. The first time, this takes up to three minutes.", flush=True)
    with ProcessPoolExecutor(min(thread_count(), 2), multiprocessing.get_context("spawn")) as pool:
        done = pool.map(_quietly, (singles, doubles, curved_elements, compile_ahead, meshes_and_models))
        choice.compile_all()
        list(done)
    print(f"The kernels are ready, after {time.perf_counter() - began:.0f} s.")
