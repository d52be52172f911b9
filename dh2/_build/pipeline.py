"""Build a Plan, measure its error, and tighten it until the tolerance is kept."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dh2._arrays import Array
from dh2._assembly.entries import Assembler
from dh2._engine.cpu.engine import CpuEngine
from dh2._mesh.mesh import Mesh
from dh2._native.threads import serial_blas
from dh2._build import memory
from dh2._build.problem import Problem
from dh2._build.request import Request
from dh2._build.sampling import SampledRows
from dh2._plan.packing import PanelSet, flushed
from dh2._plan.stages import Clear, Plan, Stage
from dh2._schemes.far_field import FarField, far_field
from dh2._schemes.interpolation import BisectionLayout, InterpolationBases
from dh2._schemes.lattice.allowance import operator_allowance
from dh2._schemes.lattice.bases import LatticeBases
from dh2._schemes.lattice.layout import LatticeLayout
from dh2._schemes.scheme import Bases

Progress = Callable[[float], None]
AnyLayout = BisectionLayout | LatticeLayout | None

QUADRATURE_SHARE = 0.3  # of the tolerance, in each entry; the mean error is several times less
_HYPERSINGULAR_CURVE = 0.2  # of that: its entries are second differences, whose errors add up along a curve
_EXACT_ROWS = 0.1  # the sampled rows' quadrature error, as a share of the build's
_ACCEPTED = 0.8  # of the tolerance; the rest covers the sample's own scatter, about 7%
_ATTEMPTS = 4
_FINEST = 1e-12


@dataclass(frozen=True)
class Built:
    mesh: Mesh
    request: Request
    plan: Plan
    error_estimate: float
    build_seconds: float
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class _Effort:
    quadrature: float
    compression: float
    dtype: str


def build_plan(mesh: Mesh, request: Request, progress: Progress = lambda _: None, limit: int | None = None) -> Built:
    began, warnings = time.perf_counter(), request.check(mesh)
    problem = Problem.of(mesh, request)
    layout = problem.layout()
    memory.require(memory.expected_bytes(problem, layout), limit, request)
    # The pure scheme gains up to a factor of 30 a degree, and its quadrature must not hide that.
    goal = request.tolerance or float(np.clip(0.03 ** getattr(request.interpolation, "degree", 0), 1e-10, 1e-5))
    share = QUADRATURE_SHARE * (_HYPERSINGULAR_CURVE if problem.form.hypersingular and mesh.dimension == 2 else 1)
    effort = _Effort(share * goal, goal, problem.dtype)
    progress(0.05)
    with serial_blas():
        sample = SampledRows(problem, _EXACT_ROWS * effort.quadrature)
        progress(0.15)
        near = None
        attempt = 0
        while True:
            far = _far_field(problem, layout, sample, effort)
            progress(0.4)
            near = near or _near_field(problem, layout, effort, lambda done: progress(0.4 + 0.55 * done))
            plan = _plan(problem, layout, far, near, effort.dtype)
            error = _measured(plan, sample)
            if request.tolerance is None or error <= _ACCEPTED * goal or attempt == _ATTEMPTS - 1:
                if request.tolerance and not error <= goal:
                    warnings.append(
                        f"The tolerance {goal:g} was missed: after {_ATTEMPTS} "
                        f"attempts the measured error is {error:.2g}."
                    )
                progress(1.0)
                return Built(mesh, request, plan, error, time.perf_counter() - began, tuple(warnings))
            del far, plan
            before, effort = effort, _tightened(effort, problem, sample, error / goal, attempt)
            attempt += 1
            if (before.quadrature, before.dtype) != (effort.quadrature, effort.dtype):
                near = None
                sample = SampledRows(problem, _EXACT_ROWS * effort.quadrature)


def _measured(plan: Plan, sample: SampledRows) -> float:
    return sample.error(CpuEngine(replace(plan, scale=1)).apply(sample.vectors, "normal")[:, sample.rows])


def _tightened(effort: _Effort, problem: Problem, sample: SampledRows, excess: float, attempt: int) -> _Effort:
    """Find whether quadrature or compression missed, by integrating the rows as the build did."""
    goal = problem.request.tolerance or 0
    of_quadrature = sample.error(sample.integrate(effort.quadrature)) / goal
    if of_quadrature > 0.35:
        effort = replace(effort, quadrature=max(effort.quadrature * 0.15 / of_quadrature, _FINEST))
    if attempt > 0:  # what one tightening did not cure may be rounding
        effort = replace(effort, dtype="complex128")
    of_compression = np.sqrt(max(excess**2 - of_quadrature**2, 0))
    return replace(effort, compression=effort.compression * float(np.clip(0.45 / (of_compression + 1e-9), 0.02, 1)))


def _far_field(problem: Problem, layout: AnyLayout, sample: SampledRows, effort: _Effort) -> FarField:
    form, space = problem.form, problem.space
    if layout is None:
        return FarField([], [], 2 * problem.output)
    bases: Bases
    if isinstance(layout, BisectionLayout):
        bases = InterpolationBases(layout, form.green)
    else:
        bases = LatticeBases(
            layout,
            form.green,
            operator_allowance(layout, form, space, (sample.norm, sample.least_spectral_norm), effort.compression),
        )
    accuracy = min(effort.quadrature, QUADRATURE_SHARE * effort.compression) / 3
    return far_field(layout, bases, form, space, accuracy, effort.dtype, problem.output)


def _order(problem: Problem, layout: AnyLayout) -> Array:
    return layout.blocks.rows.order if layout else np.arange(problem.space.size)


def _near_field(problem: Problem, layout: AnyLayout, effort: _Effort, progress: Progress) -> list[PanelSet]:
    sets = [PanelSet.empty(shapes, effort.dtype) for shapes in problem.near_shapes(layout)]
    order, lock, done = _order(problem, layout), threading.Lock(), 0
    for panels, form in zip(sets, (problem.form, problem.form.transposed()), strict=False):

        def consume(batch: slice, values: Array, panels: PanelSet = panels) -> None:
            nonlocal done
            stored = panels.values[panels.value_start[batch.start] : panels.value_start[batch.stop]]
            stored[:] = values
            flushed(stored)
            with lock:
                done += len(values)
                progress(done / sum(len(each.values) for each in sets))

        Assembler(form, problem.space, problem.space, effort.quadrature).stream(
            panels.shapes, order, order, consume, half=form.symmetric
        )
    return sets


def _plan(problem: Problem, layout: AnyLayout, far: FarField, near: list[PanelSet], dtype: str) -> Plan:
    """The near field comes last, and takes the far field's workspace as its scratch."""
    output, way = problem.output, (0, problem.output)
    clear = Clear("clear", output, 2 * output)

    def stages(panels: PanelSet, forwards: bool, backwards: bool) -> list[Stage]:
        return panels.stages("near field", way if forwards else None, way if backwards else None, 2 * output)

    if problem.form.symmetric:
        normal = transpose = (clear, *far.normal, *stages(near[0], True, True))
    else:
        normal = (clear, *far.normal, *stages(near[0], True, False), *stages(near[1], False, True))
        transpose = (clear, *far.transpose, *stages(near[0], False, True), *stages(near[1], True, False))
    workspace = max(far.end, *(2 * output + int(panels.scratch_start[-1]) for panels in near))
    order = _order(problem, layout)
    return Plan(dtype, problem.scale, order, order, output, workspace, normal, transpose)
