"""The server, but with a build, a solve, a field and a study that never end, so that no test has to count on their
taking long."""

import asyncio
import sys
import threading
import time

from dh2._native.threads import parallel_map
from dh2._operator import files
from dh2._operator.fields import Fields
from dh2._operator.solving import Solving
from dh2.acoustics._study.study import Study
from dh2_cli.main import main
from dh2_server import builder, worker
from dh2_server.batching import Batcher

WAVENUMBER, ITERATIONS = 1.2345, 987_654
BATCHED, WAITING = 20.5, 8  # a transposed product at this wave number ends only once so many others wait
POINT, FREQUENCY = [77.0, 77.0], 123.0  # a study is held before this frequency, if it was not the first
_potential, _reading = Fields.potential, Study._reading
_advance, _build_plan, _serve = Solving.advance, files.build_plan, Batcher._serve


def advance(solving):
    if solving._settings.max_iterations == ITERATIONS and solving.iteration > 3:
        return time.sleep(0.01)
    return _advance(solving)


def build_plan(mesh, request, context, progress):
    def holding(done):
        progress(done)
        threading.Event().wait(600)

    return _build_plan(mesh, request, context, holding if request.wavenumber == WAVENUMBER else progress)


def potential(fields, points, **densities):
    if list(points[0]) == POINT:
        print('{"event": "field held"}', file=sys.stderr, flush=True)
        parallel_map(time.sleep, [0.01] * 60_000)
    return _potential(fields, points, **densities)


def reading(study, result):
    if result.frequency == FREQUENCY and hasattr(study, "begun"):
        threading.Event().wait(600)
    study.begun = True
    return _reading(study, result)


async def serve(batcher, entry, batch):
    holding = entry.request["wavenumber"][0] == BATCHED and batch[0].mode == "transpose"
    for _ in range(12_000 if holding else 0):
        if len(batcher._queues[entry]) >= WAITING:
            break
        await asyncio.sleep(0.01)
    return await _serve(batcher, entry, batch)


if __name__ == "__main__":
    Batcher._serve, Fields.potential, Study._reading = serve, potential, reading
    Solving.advance, files.build_plan, builder._WORKER = advance, build_plan, ("-m", "tests.support.held", "worker")
    worker.main() if sys.argv[1:] == ["worker"] else main()
