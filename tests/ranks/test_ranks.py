import os
import signal
import subprocess
import sys

import numpy as np
import psutil
import pytest

import dh2
from tests.server.test_commands import saved
from tests.server.test_studies import assert_pulsating
from tests.support import exact, meshes, tools
from tests.support.servers import Server, eventually


def launch(ranks, *arguments, folder=tools.ROOT):
    command = [*tools.mpiexec(ranks), sys.executable, "-m", *arguments]
    options = {"env": os.environ | {"DH2_THREADS": "1"}, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, cwd=folder, stdin=subprocess.DEVNULL, text=True, **options) as job:
        try:
            return job.communicate(timeout=400)[0], job.returncode
        finally:
            job.terminate()


@pytest.mark.parametrize("name", ["library", pytest.param("cards", marks=pytest.mark.slow)])
def test_on_three_ranks(name):
    """Under mpi4py's runner a failed assertion ends the job."""
    if name == "cards":
        tools.rig()
    text, status = launch(3, "mpi4py", "-m", "tests.ranks.program", name)
    assert status == 0, text[-5000:]


@pytest.mark.parametrize(("name", "words"), [("death", "BAD TERMINATION"), ("failed_product", "rank 1 failed")])
def test_a_lost_rank_ends_the_job_with_a_message(name, words):
    text, status = launch(2, "tests.ranks.program", name)
    assert (status != 0, words in text) == (True, True), text[-3000:]


@pytest.mark.parametrize("words", ["whole frequencies", pytest.param("share each operator", marks=pytest.mark.slow)])
def test_a_sweep(tmp_path, words):
    mesh = dh2.shapes.circle(1000)
    case = "frequencies = [100, 123, 150]\nboundary.velocity = 0.001\nmicrophones.m = [3, 0]\n"
    (tmp_path / "a.toml").write_text(f'{case}mesh = "{saved(tmp_path, mesh)}"')
    flags = ["--memory-limit", "7MB"] * ("share" in words)
    text, status = launch(2, "dh2_server", "solve", "a.toml", *flags, folder=tmp_path)
    assert (status, text.count(words), text.count("iterations")) == (0, 1, 3), text[-3000:]
    assert_pulsating((tmp_path / "a-results" / "microphones.csv").read_bytes())


@pytest.mark.slow
def test_the_service(tmp_path):
    mesh, x = meshes.arc(600), exact.random_vectors(600)
    matrix = exact.dense(mesh, 50)
    with Server(tmp_path, ranks=3) as server, server.client() as client:
        operator, other = client.build(mesh, 50), client.build(mesh, 51)
        assert (operator.device, exact.relative(product := operator @ x, matrix @ x) < 1e-4) == ("cpu on 3 ranks", True)
        assert exact.relative(matrix @ operator.solve(product).x, product) < 3e-4
        other.delete()
        assert [len(list(each.iterdir())) for each in server.data.glob("plans/*/")] == [3]
        ranks = psutil.Process(server.process.pid).children(recursive=True)
        next(each for each in ranks if each.environ().get("PMI_RANK") == "2").send_signal(signal.SIGKILL)
        eventually(lambda: server.process.poll() is not None)
        server.start()
        assert (np.array_equal(operator @ x, product), server.events("build started")) == (True, [])
        assert server.stop() == 0
        server.ranks = 2
        server.start()
        assert exact.relative(operator @ x, matrix @ x) < 1e-4
        assert [len(list(each.iterdir())) for each in server.data.glob("plans/*/")] == [2]
