"""Hunt for wrong answers among random models, against the tightest tolerance and against physical laws.

    python -m benchmarks.random_models [--first SEED] [--count 500] [--workers 2] [--curved 10] [--meeting 3]

One model in every `--curved` has curved elements or a higher order, and one in every `--meeting` has junctions, fills
or a recess. A curved one is given up after `--seconds`, since slivers take minutes at the reference's tolerance.
It prints a line for each model and then the counts, and exits with 1 if any model fails.
"""

import argparse
import concurrent.futures
import functools
import multiprocessing
import os
import signal
import sys
import time

import numpy as np

from tests.acoustics import random_models, random_regions, trials


def give_up(*_):
    raise TimeoutError


def timed_verdict(seed, curved, meeting, seconds):
    """The verdict is None if the model was given up."""
    began = time.perf_counter()
    scene_of = random_models.scene if seed % meeting else random_regions.scene
    if seed % curved == 0:
        scene_of = functools.partial(random_models.curved_scene, scene_of=scene_of)
        signal.signal(signal.SIGALRM, give_up)
        signal.alarm(seconds)
    try:
        return trials.verdict(seed, scene_of), time.perf_counter() - began
    except TimeoutError:
        return None, time.perf_counter() - began
    finally:
        signal.alarm(0)


def line_of(seed, verdict, seconds):
    worst = max(verdict.errors, key=verdict.errors.get)
    remarks = [f"{verdict.errors[worst] / trials.TOLERANCE:.2g} tolerances in {worst}"]
    if not verdict.converged:
        remarks.append("it says that it did not converge")
    if not verdict.has_reference:
        remarks.append("its reference says that it did not reach 1e-8")
    remarks += [f"{law} fails by {coarse:.2g}, then {fine:.2g}" for law, (coarse, fine) in verdict.broken_laws.items()]
    return (
        f"{'holds' if verdict.holds else 'FAILS'} {seed} ({seconds:.0f} s): {'; '.join(remarks)}. {verdict.description}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=500)
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument("--curved", type=int, default=10)
    parser.add_argument("--meeting", type=int, default=3)
    parser.add_argument("--seconds", type=int, default=90)
    options = parser.parse_args()

    os.environ.update(DH2_THREADS="1", OPENBLAS_NUM_THREADS="1")  # of the workers
    verdicts = []
    crashes = 0
    with concurrent.futures.ProcessPoolExecutor(options.workers, multiprocessing.get_context("spawn")) as pool:
        wanted = range(options.first, options.first + options.count)
        seeds = {
            pool.submit(timed_verdict, seed, options.curved, options.meeting, options.seconds): seed for seed in wanted
        }
        for future in concurrent.futures.as_completed(seeds):
            if error := future.exception():
                crashes += 1
                print(f"FAILS {seeds[future]}: {error!r}", flush=True)
                continue
            verdict, seconds = future.result()
            if verdict is None:
                print(f"given up {seeds[future]} ({seconds:.0f} s)", flush=True)
                continue
            verdicts.append(verdict)
            print(line_of(seeds[future], verdict, seconds), flush=True)

    errors = [max(each.errors.values()) / trials.TOLERANCE for each in verdicts if each.converged]
    failures = crashes + sum(not each.holds for each in verdicts)
    tried = crashes + len(verdicts)
    print(f"{options.count - tried} were given up.")
    print(f"{failures} of {tried} fail, and {len(verdicts) - len(errors)} say that they did not converge.")
    print(f"The others' errors, in tolerances: median {np.median(errors):.2g}, largest {max(errors):.2g}.")
    print(f"{sum(not each.has_reference for each in verdicts)} references say that they did not reach 1e-8.")
    sys.exit(1 if failures else 0)


if __name__ == "__main__":
    main()
