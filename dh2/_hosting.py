"""All that the service and the commands take from dh2 beyond its public names. It may change with any release."""

from collections.abc import Callable
from pathlib import Path

from dh2._arrays import Array, starts_of
from dh2._backend import devices, memory
from dh2._backend.mpi import MpiRanks, launched_ranks
from dh2._backend.ranks import Ranks
from dh2._build.estimate import estimate_bytes
from dh2._build.request import LOOSEST, OPERATORS, TIGHTEST, Request
from dh2._build.sizes import require
from dh2._element.flat.geometry import edge_lengths
from dh2._element.flat.pair_lists import compile_ahead
from dh2._element.geometry import measures
from dh2._engine.engine import MANY
from dh2._mesh.formats.source import name_of, plain_text
from dh2._mesh.mesh import Mesh
from dh2._mesh.parts import Parts
from dh2._mesh.reading import format_of, is_cad, parse_mesh
from dh2._mesh.report import notes_of_reading
from dh2._mesh.tables import element_name
from dh2._mesh.writing import write_vtu
from dh2._native.compiler import REGISTER_BYTES
from dh2._native.gpus import Gpu, find_gpus
from dh2._native.notices import Notices
from dh2._native.threads import abandoned, thread_count
from dh2._operator import trial
from dh2._operator.directed import DirectedRanks
from dh2._operator.fields import StoredFields
from dh2._operator.files import build_into_file, read_from_file
from dh2._operator.operator import Operator
from dh2._operator.solving import DEFAULT_ITERATIONS, DEFAULT_RESTART, Solving, check_square
from dh2._operator.vectors import as_rows
from dh2._solving.gmres import Settings
from dh2._solving.maps import Map
from dh2._space.kinds import SPACES
from dh2._storage import container, stored
from dh2.acoustics._entry import Model
from dh2.acoustics._model.listing import rows_of_mesh
from dh2.acoustics._scattering import mie, view
from dh2.acoustics._solving.setup import Remote
from dh2.acoustics._study.description import Description, Surface, parsed
from dh2.acoustics._study.ears.grids import with_grid_read
from dh2.acoustics._study.ears.sofa import merge as merge_ears
from dh2.acoustics._study.folder import Folder, facts_in, files_in, regions_in
from dh2.acoustics._study.mesh2hrtf import read_project
from dh2.acoustics._study.spreading import Division, divided
from dh2.acoustics._study.study import Reading, Study
from dh2.acoustics._study.surfaces import mesh_of, suitable_edge

__all__ = [  # noqa: RUF022
    # Requests and operators
    "DEFAULT_ITERATIONS",
    "DEFAULT_RESTART",
    "LOOSEST",
    "MANY",
    "OPERATORS",
    "SPACES",
    "TIGHTEST",
    "Array",
    "DirectedRanks",
    "Map",
    "Request",
    "Settings",
    "Solving",
    "StoredFields",
    "as_rows",
    "build_into_file",
    "check_square",
    "estimate_bytes",
    "multiply_rows",
    "read_from_file",
    "require",
    "solving",
    "starts_of",
    # The machine
    "REGISTER_BYTES",
    "Gpu",
    "MpiRanks",
    "Notices",
    "Ranks",
    "abandoned",
    "compile_ahead",
    "devices",
    "find_gpus",
    "launched_ranks",
    "memory",
    "thread_count",
    "trial",
    # Meshes and files
    "Parts",
    "container",
    "draw_parts",
    "edge_lengths",
    "element_name",
    "format_of",
    "is_cad",
    "measures",
    "name_of",
    "notes_of_reading",
    "parse_mesh",
    "plain_text",
    "stored",
    "with_parts",
    "write_vtu",
    # Studies
    "Description",
    "Division",
    "Folder",
    "Reading",
    "Study",
    "Surface",
    "divided",
    "draw_scattering",
    "facts_in",
    "files_in",
    "follow_solves",
    "mesh_of",
    "suitable_edge",
    "mie",
    "merge_ears",
    "parsed",
    "read_project",
    "with_grid_read",
    "regions_in",
    "rows_of_mesh",
    "view",
]


def multiply_rows(operator: Operator, rows: Array, mode: str) -> Array:
    """Of rows that `as_rows` has checked."""
    products: Array = operator._engine.apply(rows, mode)
    return products


def solving(operator: Operator, rows: Array, settings: Settings) -> Solving:
    """A solve that its caller advances."""
    return operator._solving(rows, settings)


def with_parts(mesh: Mesh, tags: Array, parts: Parts) -> Mesh:
    """The same elements under other names, without checking them again."""
    return mesh._with_parts(tags, parts, mesh.report)


def follow_solves(model: Model, callback: Callable[[int, float], object], remote: Remote | None) -> None:
    """Have a model tell each iteration's residual, and let `remote` build its operators where that can."""
    model._setup.callback = callback
    model._setup.remote = remote


# Matplotlib is slow to import, so the pictures' modules wait until one is drawn.


def draw_parts(path: Path, mesh: Mesh, title: str) -> None:
    from dh2._mesh import picture

    picture.draw_parts(path, mesh, title)


def draw_scattering(path: Path, seen: view.View, title: str, exact: Array | None = None) -> None:
    from dh2.acoustics._scattering import picture

    picture.draw(path, seen, title, exact)
