"""The functions that make, size and store operators."""

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from dh2._build import memory
from dh2._build.pipeline import build_plan
from dh2._build.request import Request
from dh2._distributed.ranks import Ranks, together
from dh2._engine import devices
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
    """Build the Galerkin matrix of an operator, or of a weighted sum of them.

    `space` is one for rows and columns, or a pair of them.
    `tolerance` is 1e-4 unless given; `interpolation` selects the pure scheme instead. `device` is
    "auto", "cpu", "cuda" or "cuda:1". `progress` is called with the share done, from any thread.
    With an MPI communicator as `comm`, all its ranks build together, and each holds a part.
    """
    ranks = Ranks.of(comm)
    with together(ranks, "a build"):
        request = Request.parse(wavenumber, operator, space, tolerance, interpolation)
        choice = devices.choose(ranks.device(device) if ranks else device)
        card, limit = choice.card(), choice.largest(memory.host_limit() // (ranks.on_host if ranks else 1))
        built = build_plan(mesh, request, progress or (lambda _: None), limit, card=card, ranks=ranks)
        made = Operator(built, built.engine(card, ranks))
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
    """The bytes that `build` would take for this on that device, without building it. "cuda" needs no card."""
    devices.check_name(device)
    request = Request.parse(wavenumber, operator, space, tolerance, interpolation)
    request.check(mesh)
    return memory.estimate(
        mesh, request, on_card=bool(devices.choose(device).cards) if device == "auto" else device != "cpu"
    )


def save(operator: Operator, path: str | os.PathLike[str]) -> None:
    """Write the mesh, the request and the matrices, atomically."""
    if not isinstance(operator, Operator):
        raise InputError(
            f"dh2.save takes an operator from dh2.build and then a path, but got a {type(operator).__name__}."
        )
    stored.write_built(Path(path), operator._built())


def load(path: str | os.PathLike[str], *, device: str = "auto") -> Operator:
    """Read what `save` or a server wrote. Matrices that are damaged or outdated are built again."""
    choice = devices.choose(device)
    card = choice.card()
    with container.reading(Path(path)) as reader:
        request = stored.stored_request(reader)
        try:
            built = stored.stored_built(reader)
        except container.DamagedFileError as error:
            mesh = stored.stored_mesh(reader)
            warnings.warn(f"{error} The operator is built again from its mesh; save it to keep that.", stacklevel=2)
            built = build_plan(mesh, request, limit=choice.largest(memory.host_limit()), card=card)
    return _warned(Operator(built, built.engine(card)))


def _warned(operator: Operator) -> Operator:
    for message in operator.warnings:
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    return operator
