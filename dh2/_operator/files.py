"""Operators that are built into a file by one process, and read from it by another."""

import dataclasses
from pathlib import Path

from dh2._assembly.interfaces import Progress
from dh2._backend.context import Context
from dh2._backend.devices import Choice
from dh2._build.pipeline import build_plan
from dh2._build.sizes import require
from dh2._operator.operator import Operator
from dh2._storage import container, stored


def build_into_file(request_path: Path, plan_path: Path, device: str, limit: int, progress: Progress) -> None:
    """The file notes the bytes that the operator takes on that device, which must be within the limit."""
    with container.reading(request_path) as reader:
        mesh = stored.stored_mesh(reader)
        request = stored.stored_request(reader)
    context = dataclasses.replace(Context.on(device), memory_limit=limit)
    built = build_plan(mesh, request, context, progress)

    engine = built.engine(context)
    size = engine.nbytes + mesh.nbytes
    built = dataclasses.replace(built, plan=engine.plan())
    del engine  # the reader is about to want its room on the GPU

    require(size, limit, request)
    stored.write_built(plan_path, built, bytes=size)


def read_from_file(plan_path: Path, choice: Choice) -> Operator:
    """Raises `DamagedFileError` if it must be built again."""
    with container.reading(plan_path) as reader:
        built = stored.stored_built(reader)
    return Operator(built, built.engine(Context.of(choice)))
