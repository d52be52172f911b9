"""The functions that make, size and store operators."""

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from dh2._backend import devices
from dh2._backend.context import Context
from dh2._backend.mpi import ranks_of
from dh2._build.estimate import estimate_bytes
from dh2._build.pipeline import build_plan
from dh2._build.request import Request
from dh2._errors import AccuracyWarning, InputError
from dh2._mesh.mesh import Mesh
from dh2._operator.operator import Operator
from dh2._storage import container, stored

Number = complex | Sequence[float]


def build(
    mesh: Mesh,
    wavenumber: Number,
    *,
    operator: str | Mapping[str, Number] = "single_layer",
    space: str | Sequence[str] = "p0",
    tolerance: float | None = None,
    interpolation: Mapping[str, float] | None = None,
    device: str = "auto",
    progress: Callable[[float], None] | None = None,
    comm: Any = None,
) -> Operator:
    """Build the Galerkin matrix of a boundary integral operator, or of a weighted sum of them.

    Parameters
    ----------
    mesh : Mesh
    wavenumber : complex, or a pair [re, im]
        κ, in radians a unit of the mesh's length. The time factor is exp(−iωt), so damping is Im κ > 0.
    operator : str, or a mapping from str to complex
        "single_layer", "double_layer", "adjoint_double_layer", "hypersingular" or "identity"; or a weight for each.
    space : str, or a pair of str
        "p0", "p1", "p2" or "p3", for both sides or for the rows and then the columns. With "_interior", as in
        "p1_interior", the functions vanish on open edges.
    tolerance : float, optional
        The relative error allowed in the matrix, from 1e-8 to 1e-2. It is 1e-4 unless given.
    interpolation : mapping, optional
        Selects the paper's scheme in place of a tolerance, with any of `degree`, `eta1`, `eta2` and `leaf_size`.
    device : {"auto", "cpu", "cuda", "cuda:N"}
    progress : callable, optional
        Called with the share that is done, from any thread.
    comm : mpi4py communicator, optional
        All its ranks must then build together, and each holds a part.

    Returns
    -------
    Operator

    Raises
    ------
    InputError
        If an argument is out of range, or the mesh cannot carry the operator or the wave.
    DeviceError
        If the device is missing, or computes wrongly.
    MemoryLimitError
        If the operator would not fit.

    Warns
    -----
    AccuracyWarning
        If the mesh is coarse for the wave, its normals point inward, or the tolerance was missed.

    Examples
    --------
    Burton and Miller's operator for a sound-hard body:

    >>> k = 2
    >>> weights = {"identity": 0.5, "double_layer": -1, "hypersingular": 1j / k}
    >>> G = dh2.build(dh2.shapes.sphere(6), k, operator=weights, space="p1")
    >>> G.shape, G.error_estimate < 1e-4
    ((146, 146), True)
    """
    ranks = ranks_of(comm)
    with ranks.together("a build"):
        request = Request.parse(wavenumber, operator, space, tolerance, interpolation)
        context = Context.on(device, ranks)
        built = build_plan(mesh, request, context, progress or (lambda _: None))
        made = Operator(built, built.engine(context))
    return _warned(made)


def estimate(
    mesh: Mesh,
    wavenumber: Number,
    *,
    operator: str | Mapping[str, Number] = "single_layer",
    space: str | Sequence[str] = "p0",
    tolerance: float | None = None,
    interpolation: Mapping[str, float] | None = None,
    device: str = "cpu",
) -> int:
    """Estimate the memory that an operator would take, without building it.

    Parameters
    ----------
    mesh, wavenumber, operator, space, tolerance, interpolation
        As for `build`.
    device : {"cpu", "cuda", "cuda:N", "auto"}
        Where it would be. No GPU need be there.

    Returns
    -------
    int
        About its `nbytes`.

    Raises
    ------
    InputError
        As `build` would.

    Examples
    --------
    >>> mesh = dh2.shapes.sphere(8)
    >>> 0.8 < dh2.estimate(mesh, 2) / dh2.build(mesh, 2, device="cpu").nbytes < 1.25
    True
    """
    sizing = devices.sizing_of(device)
    request = Request.parse(wavenumber, operator, space, tolerance, interpolation)
    request.check(mesh)
    return estimate_bytes(mesh, request, sizing)


def save(operator: Operator, path: str | os.PathLike[str]) -> None:
    """Write an operator's mesh, request and matrices to one file, which every later release reads.

    Whatever happens, the path holds either what it held before or the whole new file.

    Parameters
    ----------
    operator : Operator
    path : str or path

    Raises
    ------
    InputError
        If the operator is split over ranks, or the path holds a file of a later release.
    OSError
        If the file cannot be written.

    Examples
    --------
    >>> dh2.save(dh2.build(dh2.shapes.sphere(4), 1), "ball.dh2")
    >>> dh2.load("ball.dh2").shape
    (128, 128)
    """
    if not isinstance(operator, Operator):
        raise InputError(
            f"dh2.save takes an operator from dh2.build and then a path, but got a {type(operator).__name__}."
        )
    stored.write_built(Path(path), operator._built())


def load(path: str | os.PathLike[str], *, device: str = "auto") -> Operator:
    """Read an operator that `save` or a server wrote.

    Matrices that are damaged, or of a layout that this release does not know, are built again with a warning.

    Parameters
    ----------
    path : str or path
    device : {"auto", "cpu", "cuda", "cuda:N"}

    Returns
    -------
    Operator

    Raises
    ------
    InputError
        If the file holds no operator, its mesh is damaged, or its format is a later release's.
    OSError
        If the file cannot be read.

    Examples
    --------
    >>> G = dh2.build(dh2.shapes.sphere(4), 1)
    >>> dh2.save(G, "ball.dh2")
    >>> np.array_equal(dh2.load("ball.dh2") @ np.ones(128), G @ np.ones(128))
    True
    """
    context = Context.on(device)
    with container.reading(Path(path)) as reader:
        request = stored.stored_request(reader)
        try:
            built = stored.stored_built(reader)
        except container.DamagedFileError as error:
            mesh = stored.stored_mesh(reader)
            warnings.warn(f"{error} The operator is built again from its mesh; save it to keep that.", stacklevel=2)
            built = build_plan(mesh, request, context)
    return _warned(Operator(built, built.engine(context)))


def _warned(operator: Operator) -> Operator:
    for message in operator.warnings:
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    return operator
