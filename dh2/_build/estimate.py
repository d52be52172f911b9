"""How much memory an operator will take, without building it."""

from dh2._backend.cpu import CPU
from dh2._backend.devices import Sizing
from dh2._build import sizes
from dh2._build.effort import Effort
from dh2._build.mass import mass_bytes
from dh2._build.problem import Problem, Selection
from dh2._build.request import Request
from dh2._mesh.mesh import Mesh


def estimate_bytes(mesh: Mesh, request: Request, sizing: Sizing, selection: Selection | None = None) -> int:
    """With its mesh, if the first attempt at it succeeds."""
    problem = Problem.of(mesh, request, selection)
    if not problem.form.has_kernel:
        return mass_bytes(mesh, problem) + mesh.nbytes
    effort = Effort.first(problem)
    arrangement = problem.arranged(effort.quadrature)
    storage = effort.storage(problem, arrangement.covers, CPU)  # which is chosen alike on every back end
    return sizing(sizes.footprint(problem.form, arrangement, storage)) + mesh.nbytes
