"""How soon each program reaches an accuracy on the unit sphere, from the mesh to the far field.

    python -m benchmarks.time_to_accuracy [--release PYTHON] [--plot docs/time_to_accuracy.png]

It needs the extra `bench`. `--release` names the Python of an installed release that has only flat elements. Each
program runs the settings below, which are the fastest that were found for each error, and each run has a fresh process.
"""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter
from scipy.special import eval_legendre, spherical_jn, spherical_yn

from benchmarks import sphere_run
from tests.support.exact import relative

INCIDENCE = sphere_run.onto_sphere(np.array([[0.3, 0.5, 0.8]]))[0]
DIRECTIONS = sphere_run.onto_sphere(np.random.default_rng(0).standard_normal((400, 3)))
SHORT = 6.0  # seconds; a run that is shorter is repeated, and has its median time
REPEATS = 3


class Case(NamedTuple):
    condition: str
    wavenumber: float
    peer: str
    errors: tuple  # at which the programs are compared
    ours: list
    theirs: list


def curved(divisions, order, geometry, tolerance):
    return {"divisions": divisions, "order": order, "geometry": geometry, "tolerance": tolerance}


def flat(divisions, tolerance):
    return {"divisions": divisions, "tolerance": tolerance}


def ngsolve(edge, order, tolerance):
    """With less quadrature it errs by 3e-3, and without its fast multipoles it is slower."""
    multipoles = {"fmm_minorder": 6, "fp32": True}
    return {"edge": edge, "order": order, "geometry": 4, "bonus": 2, "tolerance": tolerance, **multipoles}


CASES = [
    Case(
        "soft",
        16,
        "NGSolve",
        (1e-4, 1e-5),
        ours=[curved(7, 3, 3, 1e-3), curved(10, 3, 4, 1e-4), curved(13, 3, 4, 3e-5)],
        theirs=[
            ngsolve(0.3, 3, 1e-3),
            ngsolve(0.34, 4, 1e-4),
            ngsolve(0.3, 4, 1e-4),
            ngsolve(0.27, 4, 1e-5),
            ngsolve(0.25, 4, 1e-5),
        ],
    ),
    Case("hard", 16, "release", (1e-3,), ours=[curved(9, 3, 4, 1e-3)], theirs=[flat(92, 3e-4)]),
    Case("hard", 64, "release", (1e-3,), ours=[curved(35, 3, 3, 1e-3)], theirs=[flat(172, 3e-4)]),
]


class Run(NamedTuple):
    error: float
    seconds: float
    peak: int  # bytes


def series(case):
    k = case.wavenumber
    n = np.arange(int(k + 4 * k ** (1 / 3) + 15))
    regular, singular = (each(n, k, derivative=case.condition == "hard") for each in (spherical_jn, spherical_yn))
    terms = 1j / k * (2 * n + 1) * regular / (regular + 1j * singular)
    return terms @ eval_legendre(n[:, None], DIRECTIONS @ INCIDENCE)


def answer_of(python, program, case, settings):
    request = {"program": program, "condition": case.condition, "wavenumber": case.wavenumber, "settings": settings}
    request |= {"incidence": INCIDENCE.tolist(), "directions": DIRECTIONS.tolist()}
    environment = os.environ | {"DH2_THREADS": str(sphere_run.THREADS)}
    command = [python, "-P", sphere_run.__file__]
    ended = subprocess.run(
        command, input=json.dumps(request), env=environment, text=True, stdout=subprocess.PIPE, check=True
    )
    return json.loads(ended.stdout.splitlines()[-1])


def measured(python, program, case, settings):
    answers = [answer_of(python, program, case, settings)]
    while answers[0]["seconds"] < SHORT and len(answers) < REPEATS:
        answers.append(answer_of(python, program, case, settings))
    first = answers[0]
    error = relative(np.array(first["real"]) + 1j * np.array(first["imaginary"]), series(case))
    run = Run(error, np.median([each["seconds"] for each in answers]), first["peak"])
    figures = f"error {run.error:.1e}, {run.seconds:.1f} s, {run.peak / 1e9:.2f} GB"
    print(f"  {program}, {first['triangles']} triangles, {settings}: {figures}", flush=True)
    return run


def compare(case, ours, theirs):
    for error in case.errors:
        reached = [[run for run in runs if run.error <= error] for runs in (ours, theirs)]
        if not all(reached):
            print(f"  {error:g}: not reached by both")
            continue
        our, their = (min(runs, key=lambda run: run.seconds) for runs in reached)
        sooner = their.seconds / our.seconds
        print(f"  {error:g}: {sooner:.1f} times sooner than {case.peer}, in {our.peak / their.peak:.2f} of its memory")


def draw(case, ours, theirs, path):
    figure = Figure(figsize=(6, 3.6), layout="constrained")
    axes = figure.subplots()
    for name, runs in (("dh2", ours), (case.peer, theirs)):
        axes.loglog([run.seconds for run in runs], [run.error for run in runs], "o-", label=name)
    axes.set_title(f"A sound-{case.condition} unit sphere at κ = {case.wavenumber}, on two cores")
    axes.set(xlabel="Seconds from the mesh to the far field", ylabel="Relative error")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.grid(which="both", alpha=0.25)
    axes.legend()
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", type=Path)
    parser.add_argument("--plot", type=Path)
    options = parser.parse_args()

    pythons = {"NGSolve": sys.executable, "release": options.release}
    for case in CASES:
        if not pythons[case.peer]:
            continue
        print(f"{case.condition.capitalize()}, κ = {case.wavenumber}")
        ours = [measured(sys.executable, "dh2", case, each) for each in case.ours]
        theirs = [measured(pythons[case.peer], case.peer, case, each) for each in case.theirs]
        compare(case, ours, theirs)
        if options.plot and case.peer == "NGSolve":
            draw(case, ours, theirs, options.plot)


if __name__ == "__main__":
    main()
