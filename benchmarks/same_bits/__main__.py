"""Run the cases, each kind in a process of its own, and record or compare their digests."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import benchmarks.same_bits
from benchmarks.same_bits import cases
from benchmarks.same_bits.digests import digest

KINDS = {"cpu": cases.ON_THE_CPU, "rig": cases.ON_THE_RIG, "ranks": cases.ON_TWO_RANKS}


def run_here(kind, names, folder):
    """Write the digests of these cases to a file in the folder, one for each rank."""
    place = {"device": "cpu", "comm": None}
    rank = 0
    if kind == "rig":
        from tests.support import cards

        cards.show()
        place["device"] = "cuda"
    if kind == "ranks":
        from mpi4py import MPI

        place["comm"] = MPI.COMM_WORLD
        rank = MPI.COMM_WORLD.rank

    warnings.simplefilter("ignore")
    digests = {}
    for name in names:
        began = time.perf_counter()
        for result, value in KINDS[kind][name](**place):
            digests[f"{name}/{rank}/{result}"] = digest(value)
        if rank == 0:
            print(f"{name}: {time.perf_counter() - began:.1f} s", flush=True)
    Path(folder, f"{kind}-{rank}.json").write_text(json.dumps(digests))


def run_apart(wanted):
    """The digests of all cases whose names contain one of the wanted words."""
    with tempfile.TemporaryDirectory() as folder:
        for kind, listed in KINDS.items():
            names = [name for name in listed if not wanted or any(word in name for word in wanted)]
            command = [sys.executable, "-m", "benchmarks.same_bits", f"run-{kind}", folder, *names]
            environment = dict(os.environ)
            if kind == "ranks":
                launcher = [Path(sys.executable).with_name("mpiexec"), "-n", "2", "-hosts", "127.0.0.1"]
                command = [*launcher, sys.executable, "-m", "mpi4py", *command[1:]]
                environment["DH2_THREADS"] = "1"
            if names:
                subprocess.run(command, env=environment, stdin=subprocess.DEVNULL, check=True)
        files = sorted(Path(folder).iterdir())
        return {key: value for path in files for key, value in json.loads(path.read_text()).items()}


def differences(recorded, found):
    """The results that differ, are new or are missing, among the cases that were run."""
    run = {key.partition("/")[0] for key in found}
    keys = [key for key in recorded | found if key.partition("/")[0] in run]
    return [key for key in keys if recorded.get(key) != found.get(key)]


def main():
    parser = argparse.ArgumentParser(description=benchmarks.same_bits.__doc__)
    parser.add_argument("action", choices=["record", "compare", *(f"run-{kind}" for kind in KINDS)])
    parser.add_argument("file", type=Path)
    parser.add_argument("cases", nargs="*", help="words, of which a case's name must contain one")
    options = parser.parse_args()

    if options.action.startswith("run-"):
        run_here(options.action.removeprefix("run-"), options.cases, options.file)
        return
    found = run_apart(options.cases)
    if not found:
        sys.exit("No case has such a name.")
    if options.action == "record":
        options.file.write_text(json.dumps(found, indent=1))
        print(f"{len(found)} results are recorded.")
        return
    different = differences(json.loads(options.file.read_text()), found)
    for key in different:
        print("differs:", key)
    print(f"{len(different)} of {len(found)} results differ.")
    sys.exit(1 if different else 0)


if __name__ == "__main__":
    main()
