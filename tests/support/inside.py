"""Short ways to the steps of a build, for tests and benchmarks that look inside one."""

from dh2._backend.context import Context
from dh2._build.pipeline import build_plan
from dh2._build.problem import Problem
from dh2._build.request import Request


def problem_of(mesh, wavenumber, **request):
    return Problem.of(mesh, Request.parse(wavenumber, **request))


def arrangement_of(mesh, wavenumber, **request):
    """The trees, blocks and near field of a first attempt."""
    problem = problem_of(mesh, wavenumber, **request)
    return problem.arranged(problem.accuracy)


def built_on_the_cpu(mesh, wavenumber, **request):
    return build_plan(mesh, Request.parse(wavenumber, **request), Context.on("cpu"))
