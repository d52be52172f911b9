"""The server, but with a build and a solve that never end, so that no test has to count on their taking long."""

import asyncio
import sys
import threading
import time

from dh2._operator.operator import Solving
from dh2_server import builder, command, worker
from dh2_server.batching import Batcher

WAVENUMBER, ITERATIONS = 1.2345, 987_654
BATCHED, WAITING = 20.5, 8  # a transposed product at this wave number ends only once so many others wait
_advance, _build_plan, _serve = Solving.advance, worker.build_plan, Batcher._serve


def advance(solving):
    if solving._settings.max_iterations == ITERATIONS and solving.iteration > 3:
        return time.sleep(0.01)
    return _advance(solving)


def build_plan(mesh, request, progress, limit, card):
    def holding(done):
        progress(done)
        threading.Event().wait(600)

    return _build_plan(mesh, request, holding if request.wavenumber == WAVENUMBER else progress, limit, card=card)


async def serve(batcher, entry, batch):
    holding = entry.request["wavenumber"][0] == BATCHED and batch[0].mode == "transpose"
    for _ in range(12_000 if holding else 0):
        if len(batcher._queues[entry][0]) >= WAITING:
            break
        await asyncio.sleep(0.01)
    return await _serve(batcher, entry, batch)


if __name__ == "__main__":
    Batcher._serve = serve
    Solving.advance, worker.build_plan, builder._WORKER = advance, build_plan, ("-m", "tests.support.held", "worker")
    worker.main() if sys.argv[1:] == ["worker"] else command.main()
