"""What is special to the CUDA engine, on the emulator."""

import gc
import io
import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import dh2
from dh2._engine import devices
from dh2._engine.cuda.engine import CudaEngine, find_cards
from dh2._engine.self_check import mismatch, random_plan
from dh2_gpu import sources
from tests.support import tools
from tests.support.exact import dense, random_vectors, relative
from tests.support.servers import Server

BARRIERS = [(file, n) for file in sources.FILES for n in range(sources.source(file).count("__syncthreads();"))]
UNDER_ASAN = """
import sys
from tests.emulator import stand_in
from tests.engine.test_engines import assert_matches_twin, random_plan
from dh2._engine.cuda.engine import CudaEngine, find_cards
with stand_in.installed(edit=lambda code: code.replace(*sys.argv[1:])):
    for case in ("complex64",), ("complex128",), ("complex64", 1, 1, 1), ("complex128", 37, 3, 0):
        plan = random_plan(*case)
        assert_matches_twin(CudaEngine(find_cards()[0][0], plan), plan, vectors=1)
"""


@pytest.fixture
def emulator():
    return tools.emulator()


@pytest.mark.parametrize("architecture", ["sm_75", "sm_80", "sm_90"])
@pytest.mark.parametrize("file", sources.FILES)
def test_nvrtc_compiles_without_spills(file, architecture):
    core, log, names = tools.module("cuda.core"), io.StringIO(), sources.instantiations(file)
    options = core.ProgramOptions(arch=architecture, std="c++17", ftz=True, ptxas_options="-v", no_cache=True)
    core.Program(sources.source(file), "c++", options).compile("cubin", name_expressions=names, logs=log)
    spills = re.findall(r"(\d+) bytes stack frame, (\d+) bytes spill stores, (\d+) bytes spill loads", log.getvalue())
    assert spills == [("0", "0", "0")] * len(names), log.getvalue()
    shared = [int(size) for size in re.findall(r"(\d+) bytes smem", log.getvalue())]
    assert bool(shared) == ("__shared__" in sources.source(file))
    assert all(size <= 48 * 1024 for size in shared)


@pytest.mark.parametrize(("file", "number"), BARRIERS)
def test_every_barrier_is_needed(emulator, file, number):
    def edit(code):
        parts = code.split("__syncthreads();")
        return (
            "__syncthreads();".join(parts[: number + 1]) + "__syncthreads();".join(parts[number + 1 :])
            if code == sources.source(file)
            else code
        )

    with emulator.installed(edit=edit):
        plan, x = random_plan("complex64"), random_vectors(8, 150)
        x[range(8), range(3, 150, 19)] = 1e60  # only a right maximum keeps this within single precision
        overflows = not np.isfinite(CudaEngine(find_cards()[0][0], plan).apply(x, "normal")).all()
        assert overflows or mismatch(lambda plan: CudaEngine(find_cards()[0][0], plan))


@pytest.mark.parametrize(("right", "wrong"), [("", ""), ("if (thread < count) origin", "origin")])
def test_under_address_sanitizer(emulator, right, wrong):
    libraries = [
        subprocess.check_output(["g++", f"-print-file-name={name}"], text=True).strip()
        for name in ("libasan.so", "libstdc++.so")
    ]
    tools.require("/" in libraries[0], "AddressSanitizer")
    environment = os.environ | {"LD_PRELOAD": " ".join(libraries), "ASAN_OPTIONS": "detect_leaks=0"}
    ended = subprocess.run(
        [sys.executable, "-c", UNDER_ASAN, right, wrong],
        env=environment,
        cwd=tools.ROOT,
        capture_output=True,
        text=True,
        check=False,
    )
    assert (ended.returncode != 0, "buffer-overflow" in ended.stderr) == (bool(wrong),) * 2, ended.stderr[-2000:]


def test_the_stand_in_refuses_what_cupy_would_pass_in_silence(emulator):
    with emulator.installed():
        card, work = find_cards()[0][0], emulator.cupy.zeros(128, np.complex64)
        clear, good = card.kernel("clear", "complex64"), (work, np.int64(128), np.int32(1), np.int32(0), np.int32(9))
        for grid, block, arguments in [
            ((1,), (128,), good[:-1]), ((1,), (128,), (*good[:-1], 9)), ((1,), (128,), (work[::2], *good[1:])),
            ((1,), (128,), (work.get(), *good[1:])), ((0,), (128,), good), ((1,), (256,), good),
        ]:  # fmt: skip
            with pytest.raises(AssertionError):
                clear(grid, block, arguments)
        with pytest.raises(TypeError):
            emulator.cupy.zeros(3, like=work)


def test_a_matvec_is_one_upload_one_replay_and_one_download(emulator):
    with emulator.installed() as [gpu]:
        engines, x = (
            [devices.choose("cuda").engine(random_plan("complex64", blocks=count)) for count in (50, 2000)],
            random_vectors(1, 150),
        )
        before, launches = (gpu.uploaded, gpu.downloaded, gpu.replays, gpu.allocations), []
        with ThreadPoolExecutor(1) as elsewhere:
            for engine in engines:
                gpu.launches.clear()
                elsewhere.submit(engine.apply, x, "normal").result()
                launches.append(list(gpu.launches))
        assert np.subtract((gpu.uploaded, gpu.downloaded, gpu.replays, gpu.allocations), before).tolist() == [
            2 * x.nbytes,
            2 * x.nbytes,
            2,
            0,
        ]
        assert launches[0] == launches[1]
        assert len(gpu.threads) == 1


def test_device_arrays_stay_on_the_device(emulator):
    mesh, request = dh2.shapes.circle(300), {"operator": {"identity": 0.5, "double_layer": 1, "single_layer": -3j}}
    matrix, x = dense(mesh, 3, **request), random_vectors(300)
    with emulator.installed() as [gpu]:
        operator, given = dh2.build(mesh, 3, **request), emulator.cupy.asarray(x)
        before = gpu.uploaded, gpu.downloaded
        results = [operator @ given, operator.T @ given, operator.H @ given]
        assert (operator.device, gpu.uploaded, gpu.downloaded) == ("cuda:0", *before)
        solution = operator.solve(results[0])
        assert gpu.downloaded - before[1] < x.nbytes
        for result, expected in zip(results, (matrix @ x, matrix.T @ x, matrix.conj().T @ x), strict=True):
            assert relative(result.get(), expected) < 1e-4
        assert relative(solution.x.get(), x) < 1e-3
        with pytest.raises(dh2.InputError, match="on a GPU"):
            dh2.build(mesh, 3, device="cpu") @ given


def test_without_a_card_cuda_is_an_error_and_auto_says_why():
    if find_cards()[0]:
        pytest.skip("there is a GPU")
    with pytest.raises(dh2.DeviceError, match=r"no such GPU works: (CUDA|CuPy)"):
        dh2.build(dh2.shapes.sphere(1), 0.1, device="cuda")
    assert re.match("the CPU engine: (CUDA|CuPy)", devices.choose("auto").describe())


@pytest.mark.parametrize("device", ["auto", "cuda"])
def test_a_card_that_computes_wrongly_is_refused(emulator, device):
    with (
        emulator.installed(edit=lambda code: code.replace("if (touched)", "if (!touched)")),
        pytest.raises(dh2.DeviceError, match="self-check failed"),
    ):
        devices.choose(device)


def test_the_card_with_most_room_is_taken_and_a_full_one_harms_nothing(emulator):
    plan, x = random_plan("complex64"), random_vectors(1, 150)
    with emulator.installed(emulator.Gpu(20 << 20), emulator.Gpu((20 << 20) + 1)) as gpus:
        choice = devices.choose("auto")
        gc.collect()
        engines = [choice.engine(plan) for _ in range(3)]
        assert [engine.device for engine in engines] == ["cuda:1", "cuda:0", "cuda:1"]
        before, used = engines[1].apply(x, "normal"), gpus[0].used
        with pytest.raises(dh2.MemoryLimitError, match="cuda:0 is out of memory"):
            choice.engine(random_plan("complex128", 3000, 200, 9000))
        assert gpus[0].used == used
        assert np.array_equal(engines[1].apply(x, "normal"), before)
        with pytest.raises(dh2.DeviceError, match="the cards are cuda:0, cuda:1"):
            devices.choose("cuda:2")


@pytest.mark.usefixtures("emulator")
def test_through_http(tmp_path):
    mesh, request = dh2.shapes.circle(700), {"operator": {"identity": 0.5, "double_layer": 1, "single_layer": -90j}}
    matrix, x = dense(mesh, 90, **request), random_vectors(700, 3)
    with Server(tmp_path, "--device", "cuda", module="tests.emulator.stand_in") as server, server.client() as client:
        operator = client.build(mesh.vertices, segments=mesh.segments, wavenumber=90, **request)
        assert operator.device == "cuda:0"
        assert "CUDA engine" in server.http.get("/readyz").json()["engine"]
        for mode, expected in (("normal", matrix), ("transpose", matrix.T), ("adjoint", matrix.conj().T)):
            assert relative(operator.apply(x, mode), expected @ x) < 1e-4
        assert relative(operator.solve(matrix @ x[:, 0]).x, x[:, 0]) < 2e-3
