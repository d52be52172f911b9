"""One operator over MPI ranks.

python -m benchmarks.ranks sphere | head   against one process: products, bytes, peaks and times
python -m benchmarks.ranks counts [N]      each rank's share on 8 to 1,024 ranks, for the sphere of 8·N² triangles
python -m benchmarks.ranks hosts           between two network namespaces, over TCP; it needs root
"""

import hashlib
import json
import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import psutil

import dh2
from benchmarks.measure import peak_bytes, timed
from dh2._arrays import distinct
from dh2._build.problem import Problem
from dh2._build.request import Request
from dh2._distributed.costs import costs_of
from dh2._distributed.ownership import RankOwnership
from dh2._schemes.slots import used_slots
from dh2._schemes.storage import NARROW_BYTES
from tests.support import tools
from tests.support.exact import random_vectors, relative

# mpiexec calls this as it would ssh: with options, the host, and the command.
LAUNCHER = """#!/bin/sh
while [ "${1#-}" != "$1" ]; do shift; done
host=$1; shift
exec ip netns exec "dh2-$host" sh -c "$*"
"""


def case(name):
    if name != "head":
        n = {"sphere": 256, "small": 48}[name]
        return dh2.shapes.sphere(n), n / 4, {}
    mesh, k = dh2.read_mesh(tools.data("meshes", "head_graded.ply"), scale=0.001).refined(0.0017), 293.1
    return mesh, k, {"operator": {"identity": 0.5, "double_layer": -1, "hypersingular": 1j / k}, "space": "p1"}


def one_rank(name, product):
    from mpi4py import MPI

    comm, (mesh, k, request) = MPI.COMM_WORLD, case(name)
    dh2.build(dh2.shapes.sphere(12), 3, device="cpu", comm=comm, **request)  # loads the kernels
    Path("/proc/self/clear_refs").write_text("5")  # forgets the peak so far
    before = psutil.Process().memory_info().rss
    seconds, operator = timed(lambda: dh2.build(mesh, k, device="cpu", comm=comm, **request))
    peak, x = peak_bytes() - before, random_vectors(operator.shape[1])
    own, y = x[operator.owned], operator @ x
    matvec = np.median([timed(lambda: operator.apply_owned(own))[0] for _ in range(15)])
    most = np.max(comm.allgather([operator.nbytes, peak, seconds, matvec]), axis=0).tolist()
    if comm.rank == 0:
        np.save(product, y)
        figures = dict(zip(("bytes", "peak", "build", "matvec"), most, strict=True))
        print(json.dumps(figures | {"bits": hashlib.sha256(y).hexdigest(), "elements": len(mesh.elements)}))


def launched(launcher, name, threads=1, **variables):
    with tempfile.TemporaryDirectory() as folder:
        command = [*launcher, sys.executable, "-m", "benchmarks.ranks", "one_rank", name, f"{folder}/y.npy"]
        text = subprocess.check_output(command, env=os.environ | {"DH2_THREADS": str(threads)} | variables)
        return json.loads(text), np.load(f"{folder}/y.npy")


def against_one(name):
    whole, expected = launched([], name, threads=2)
    print(f"{name}, one process of two threads: {whole}", flush=True)
    bits = {}
    for ranks in (2, 3, 4, 2):
        found, y = launched(tools.mpiexec(ranks), name)
        ratios = {key: round(found[key] / whole[key] * (ranks if key == "bytes" else 1), 2) for key in list(whole)[:4]}
        same = f", the same bits: {bits[ranks] == found['bits']}" if ranks in bits else ""
        bits[ranks] = found["bits"]
        print(f"  {ranks} ranks: differs by {relative(y, expected):.1e}, {ratios}{same}", flush=True)


def hosts():
    addresses = ["10.251.0.1", "10.251.0.2"]
    spaces, made = [f"dh2-{each}" for each in addresses], []

    def ip(*words):
        return subprocess.check_output(["ip", *words], text=True)

    try:
        for space in spaces:
            ip("netns", "add", space)
            made.append(space)
        ip(*f"link add name wire netns {spaces[0]} type veth peer name wire netns {spaces[1]}".split())
        for space, address in zip(spaces, addresses, strict=True):
            ip("-n", space, "address", "add", f"{address}/30", "dev", "wire")
            for link in ("wire", "lo"):
                ip("-n", space, "link", "set", link, "up")
        with tempfile.TemporaryDirectory() as folder:
            (script := Path(folder, "enter")).write_text(LAUNCHER)
            script.chmod(0o700)
            launcher = ["ip", "netns", "exec", spaces[0], tools.mpiexec(2)[0], "-n", "2", "-hosts", ",".join(addresses)]
            launcher += ["-iface", "wire", "-launcher", "ssh", "-launcher-exec", script]
            found, _ = launched(launcher, "small", FI_PROVIDER="tcp", UCX_TLS="tcp,self", MPIR_CVAR_NOLOCAL="1")
        sent = json.loads(ip("-n", spaces[1], "-s", "-j", "link", "show", "wire"))[0]["stats64"]["tx"]["bytes"]
    finally:
        for space in made:
            ip("netns", "delete", space)
    same = found["bits"] == launched(tools.mpiexec(2), "small")[0]["bits"]
    print(f"The second namespace sent {sent / 1e6:.0f} MB over the wire. The same bits as within one host: {same}")


def counts(n="724"):
    """With the ranks of the bases as the estimate expects them. Nothing is built."""
    problem = Problem.of(dh2.shapes.sphere(int(n)), Request.parse(int(n) / 4))
    layout, covers = problem.covered(problem.accuracy)
    costs, cover, levels = costs_of(layout, covers, problem.form), covers[0], used_slots(layout, 0)
    neighbours, heights = covers.neighbours(layout.blocks), cover.side.patches.heights()
    sizes = [
        layout.expected_sizes(level, False) if len(slots.cluster) else (0, 0) for level, slots in enumerate(levels)
    ]
    shared = sum(
        b + 2 * len(slots.keys) * a * above
        for (a, b), (above, _), slots in zip(sizes, [(0, 0), *sizes], levels, strict=False)
    )
    print(f"{problem.rows.size} unknowns. Every rank repeats {8 * shared / 1e6:.0f} MB of shared matrices.")
    print("| Ranks | Work: largest over mean | All work over one rank's | Own MB | MB sent | Messages |")
    alone = None
    for ranks in (1, 8, 32, 128, 512, 1024):
        ownership, peers = RankOwnership(costs.bounds(ranks), 0), [[], []]
        own = np.diff(np.append(0, costs.entries.cumsum())[ownership.bounds])
        work, sent = 2.0 * own, np.zeros(ranks)
        for level, slots in enumerate(levels):
            division, rank = ownership.division(layout, level), sizes[level][0]
            first = division.spans[0].first[slots.child]
            count = division.spans[0].count[slots.child]
            moved = (np.bincount(first, minlength=ranks + 1) - np.bincount(first + count, minlength=ranks + 1)).cumsum()
            coupling = sizes[level][1] / max(2 * len(layout.offsets[level].uses), 1) if rank else 0
            work += (
                coupling * np.bincount(division.coupler, minlength=ranks) + 2 * rank * sizes[level - 1][0] * moved[:-1]
            )
            for side, (_, sender, receiver) in enumerate(division.traffic):
                sent += 8 * rank * np.bincount(sender, minlength=ranks)
                peers[side].append(distinct(sender * ranks + receiver))
        of_patch = np.searchsorted(cover.first_patch[ownership.bounds[:-1]], np.arange(len(heights)), "right") - 1
        reader, patch = np.divmod(
            distinct(of_patch[neighbours.owners()] * len(heights) + neighbours.items), len(heights)
        )
        reader, patch = (each[reader != of_patch[patch]] for each in (reader, patch))
        for sender, receiver in ((reader, of_patch[patch]), (of_patch[patch], reader)):
            sent += 16 * np.bincount(sender, heights[patch], ranks)
            peers.append([distinct(sender * ranks + receiver)])
        messages = sum(np.bincount(distinct(np.concatenate(each)) // ranks, minlength=ranks) for each in peers if each)
        alone = alone or work.sum()
        cells = (
            work.max() / work.mean(),
            work.sum() / alone,
            NARROW_BYTES * own.max() / 1e6,
            sent.max() / 1e6,
            messages.max(),
        )
        print("| {} | {:.2f} | {:.2f} | {:.0f} | {:.2f} | {} |".format(ranks, *cells), flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", dh2.AccuracyWarning)
    task, *arguments = sys.argv[1:]
    against_one(task) if task in ("sphere", "head", "small") else globals()[task](*arguments)
