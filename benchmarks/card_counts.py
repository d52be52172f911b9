"""What the CUDA engine moves, computes and launches, counted on the rig. No card is involved, and nothing is timed.

python -m benchmarks.card_counts [N]      the sphere has 8·N² triangles, 131,072 by default
python -m benchmarks.card_counts profile  the share of a CPU build's time in work that a card takes
"""

import collections
import os
import sys
import time

os.environ["CUPY_ON_CPU_METER"] = "1"

import dh2
from dh2._assembly import close_values, leaf_integrals, point_blocks
from dh2._assembly.moments import Moments
from dh2._assembly.near_integrals import HostNearIntegrals
from dh2._backend import devices
from dh2._build.problem import Problem
from dh2._build.sampling import SampledRows
from dh2._element.flat import pair_lists
from dh2._engine.cpu.engine import CpuEngine
from dh2._plan.packing import multiplications, stored_bytes
from dh2._schemes.lattice.bases import LatticeBases
from tests.support import cards, tools
from tests.support.exact import random_vectors, relative
from tests.support.inside import built_on_the_cpu


def counts(n):
    machine, plan = cards.show(), built_on_the_cpu(dh2.shapes.sphere(n), n / 4).plan
    engine, x = devices.choose("cuda").backend().engine(plan), random_vectors(1, 8 * n * n)
    counters, useful = machine.reset_counters(), 8 * sum(map(multiplications, plan.normal))
    print(f"It differs from the CPU by {relative(engine.apply(x, 'normal'), CpuEngine(plan).apply(x, 'normal')):.1e}")
    for name, launches in counters.launches.items():
        moved, issued, flops = (each[name] / 1e6 for each in counters.metered)
        print(f"{name:28} {launches:2} launches {moved:6.0f} MB moved {issued:6.0f} MB asked for {flops:6.0f} Mflop")
    moved, _, flops = (each.total() for each in counters.metered)
    print(f"Bytes moved over the Plan's {stored_bytes(plan) / 1e6:.0f} MB: {moved / stored_bytes(plan):.2f}")
    print(f"Flops executed over the {useful / 1e9:.2f} G useful: {flops / useful:.3f}")
    print(f"The whole workspace, scratch included: {engine._program._own.work.nbytes / 1e6:.1f} MB")


def profile():
    """On one thread. A function's time is without that of the others here that it calls."""
    os.environ["DH2_THREADS"], spent, inner = "1", collections.Counter(), [0.0]

    def timed(owner, name, label):
        function = getattr(owner, name)

        def wrapper(*arguments, **keywords):
            inner.append(0.0)
            began = time.thread_time()
            result = function(*arguments, **keywords)
            whole = time.thread_time() - began
            spent[label] += whole - inner.pop()
            inner[-1] += whole
            return result

        setattr(owner, name, wrapper)

    moved = {
        "pairs": [(pair_lists.PairIntegrator, "integrate"), (close_values, "_scatter"), (close_values, "_add_rows")],
        "blocks of points": [(point_blocks, "fill"), (HostNearIntegrals, "panels"), (HostNearIntegrals, "_stream")],
        "leaf moments": [(Moments, "__call__"), (leaf_integrals, "flushed")],
        "the check's product": [(CpuEngine, "apply"), (CpuEngine, "__init__")],
    }  # fmt: skip
    staying = {
        "tree and lists": [(Problem, "arranged"), (SampledRows, "__init__"), (close_values, "collect_batch")],
        "bases and couplings": [(LatticeBases, name) for name in ("__init__", "couplings", "transfers")],
        "the rest": [(dh2, "build")],
    }
    for label, functions in (moved | staying).items():
        for owner, name in functions:
            timed(owner, name, label)
    head = dh2.read_mesh(tools.data("meshes", "head_graded.ply"), scale=1e-3)
    for name, mesh, kappa in (
        ("", dh2.shapes.sphere(16), 4),
        ("hard sphere", dh2.shapes.sphere(128), 32),
        ("head, 16 kHz", head, 293.1),
    ):
        spent.clear()
        weights = {"identity": 0.5, "double_layer": -1, "hypersingular": 1j / kappa}
        dh2.build(mesh, kappa, operator=weights, space="p1", device="cpu")
        if name:
            print(
                f"{name}: {sum(spent[each] for each in moved) / spent.total():.0%} of {spent.total():.1f} s has moved"
            )
            print(", ".join(f"{label} {spent[label] / spent.total():.0%}" for label in moved | staying))


if __name__ == "__main__":
    profile() if sys.argv[1:] == ["profile"] else counts(int(*sys.argv[1:] or [128]))
