"""The service under kills and under load:  python -m benchmarks.endurance"""

import contextlib
import csv
import itertools
import random
import signal
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
import numpy as np
import psutil
from scipy.special import hankel1

import dh2
from tests.support import exact, meshes
from tests.support.servers import Server

MESH, X = meshes.arc(200), exact.random_vectors(200)
RING, DENSITY = dh2.shapes.circle(200), {"single_layer": X}
POINTS = np.random.default_rng(0).uniform(2, 5, (2000, 2))
FREQUENCIES = np.arange(50.0, 400, 25)


def start_study(server, client):
    np.savez(file := server.data.parent / "ring.npz", vertices=RING.vertices, segments=RING.segments)
    case = {"mesh": file, "frequencies": FREQUENCIES, "boundary": {"velocity": 1e-3}, "microphones": {"m": [3, 0]}}
    return client.start_study(case)


def check_study(study):
    """Against the closed form of a pulsating cylinder."""
    study.wait(progress=False)
    k, rows = 2 * np.pi * FREQUENCIES / 343, csv.DictReader(study.read("microphones.csv").decode().splitlines())
    levels = dh2.acoustics.level(1e-3 * 1.204 * 343 * hankel1(0, 3 * k) / hankel1(1, k))
    np.testing.assert_allclose([float(row["level_db"]) for row in rows], levels, atol=0.02)


def kills(server, count=20):
    """Requests are posted and multiplied without pause, and the server is killed at a random moment."""
    acknowledged, products, moments = {}, {}, random.Random(0)
    for wavenumber in (0.1, 0.2, 0.3):  # so that there are bits to compare, however slow the builds below
        path = server.build(MESH, wavenumber)
        acknowledged[path], products[path] = wavenumber, server.matvec(path, X)

    def work():
        with contextlib.suppress(httpx.TransportError):
            for _ in range(1000):
                wavenumber = 1 + len(acknowledged) / 100
                path = server.post(MESH, wavenumber)
                acknowledged[path] = wavenumber
                if server.http.get(path, params={"wait": 0.3}).json()["state"] == "ready":
                    products[path] = server.matvec(path, X)

    client, studies, solved = server.client(), [], {}
    for kill in range(count):
        studies += [start_study(server, client)] if kill % 2 == 0 else []
        with ThreadPoolExecutor(1) as pool:
            working = pool.submit(work)
            time.sleep(moments.uniform(0, 1 if kill % 4 else 8))
            server.stop(signal.SIGKILL)
            working.result()
        records = server.data.glob("studies/*/files/frequencies/*/*.dh2")
        solved = {path: path.stat().st_mtime_ns for path in records} | solved
        server.start()
    for study in studies:
        check_study(study)
    assert solved == {path: path.stat().st_mtime_ns for path in solved}
    print(f"{len(studies)} studies ended rightly, and none of the {len(solved)} frequencies at a kill was solved again")
    for path, wavenumber in acknowledged.items():
        assert server.settled(path)["state"] == "ready"
        product = server.matvec(path, X)
        assert np.array_equal(product, products.get(path, product))
        assert exact.relative(product, exact.dense(MESH, wavenumber) @ X) < 1e-4
    print(
        f"{count} kills: all {len(acknowledged)} acknowledged ids answer rightly, "
        f"and the {len(products)} used before with the same bits",
        flush=True,
    )


def load(server, clients=16, matvecs=10_000):
    paths, matrices = [server.build(MESH, k) for k in (7, 8)], [exact.dense(MESH, k) for k in (7, 8)]
    fields = [dh2.build(MESH, k, device="cpu").potential(POINTS, **DENSITY) for k in (7, 8)]
    done, memory, process = threading.Event(), [], psutil.Process(server.process.pid)

    def call(number):
        with server.client() as client:
            operator = client.operator(paths[number % 2].split("/")[-1])
            for step in range(matvecs // clients):
                x = exact.random_vectors(200, seed=[number, step])
                assert exact.relative(operator @ x, (matrices[number % 2] * x).sum(axis=1)) < 1e-4
                if step % 100 == number:
                    assert exact.relative(operator.potential(POINTS, **DENSITY), fields[number % 2]) < 1e-6
                if number == 0:
                    memory.append(process.memory_info().rss / 2**20)

    def churn():
        for count in itertools.takewhile(lambda _: not done.is_set(), range(100_000)):
            path = server.post(MESH, 9 + count / 1000)
            if count % 4:
                server.settled(path)
            server.http.delete(path).raise_for_status()
        return count + 1

    def sweep():
        with server.client() as client:
            for count in itertools.takewhile(lambda _: not done.is_set(), range(1, 1000)):  # noqa: B007
                check_study(study := start_study(server, client))
                study.delete()
        return count

    with ThreadPoolExecutor(clients + 2) as pool:
        churning, sweeping = pool.submit(churn), pool.submit(sweep)
        try:
            list(pool.map(call, range(clients)))
        finally:
            done.set()
    early, late = memory[len(memory) // 5], memory[-1]
    print(
        f"{matvecs} right matvecs, and a field every 100, from {clients} clients beside {sweeping.result()} "
        f"studies and "
        f"{churning.result()} builds and "
        f"deletes; memory {early:.0f} MiB after a fifth, {late:.0f} MiB at the end"
    )
    assert late < 1.1 * early


if __name__ == "__main__":
    for run in (kills, load):
        with tempfile.TemporaryDirectory() as folder, Server(Path(folder)) as running:
            run(running)
