"""What is special to the CUDA engine, under the real CuPy on the rig's cards."""

import contextlib
import gc
import io
import multiprocessing
import os
import re
import runpy
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import dh2
from dh2._backend import devices
from dh2._backend.cpu import CPU
from dh2._backend.cuda import CudaBackend
from dh2._build.problem import Problem
from dh2._build.request import Request
from dh2._engine.cuda.engine import CudaEngine
from dh2._engine.self_check import mismatch, random_plan
from dh2._native.gpus import find_gpus
from dh2._operator.vectors import taken
from dh2._schemes import direct
from dh2_gpu import Fork, sources
from tests.support import tools
from tests.support.exact import dense, random_vectors, relative
from tests.support.servers import Server, assert_problem, eventually

BARRIERS = [
    pytest.param(file, n, marks=[pytest.mark.slow] * file.endswith(("blocks.cu", "pairs.cu")))
    for file in sources.FILES
    for n in range(sources.source(file).count("__syncthreads();"))
]
UNDER_ASAN = """
import sys
from tests.support import cards
import dh2
from tests.engine.test_engines import assert_matches_twin, random_plan
from dh2._engine.cuda.engine import CudaEngine
from dh2._native.gpus import find_gpus
cards.show(edit=lambda code: code.replace(*sys.argv[1:]))
for case in ("complex64",), ("complex128",), ("complex64", 1, 1, 1), ("complex128", 37, 3, 0):
    plan = random_plan(*case)
    assert_matches_twin(CudaEngine(find_gpus().working[0], plan), plan, vectors=1)
for mesh, space in (dh2.shapes.circle(200), "p1"), (dh2.shapes.sphere(2), "p1"), (dh2.shapes.sphere(2).curved(), "p2"):
    operator = dh2.build(mesh, 1, operator={"identity": 1, "double_layer": 1}, space=space, tolerance=1e-2)
    x = operator.solve(operator.plane_wave(mesh.vertices[0])).x
    operator.potential(1.001 * mesh.vertices[:3], double_layer=x), operator.far_field(mesh.vertices[0], single_layer=x)
"""
CIRCLE = dh2.shapes.circle(300), 3
SIZES = 256  # bytes that come with a result, and give its scale
REQUEST = {"operator": {"identity": 0.5, "double_layer": 1, "single_layer": -3j}}


@pytest.mark.parametrize(
    "architecture", ["sm_80", *(pytest.param(each, marks=pytest.mark.slow) for each in ("sm_75", "sm_90"))]
)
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
def test_every_barrier_is_needed(cards, file, number):
    whole = sources.source(file)
    parts = whole.split("__syncthreads();")
    without = "__syncthreads();".join(parts[: number + 1]) + "__syncthreads();".join(parts[number + 1 :])
    cards(edit=lambda code: without if code == whole else code)
    [card] = find_gpus().working
    sound = {"blocks.cu": builds_rightly, "solving.cu": solves_rightly}
    sound |= dict.fromkeys(["curved_pairs.cu", "curved_blocks.cu"], builds_curved_rightly)
    with contextlib.suppress(dh2.DeviceError, RuntimeWarning):
        assert not sound.get(file, multiplies_rightly)(card)


def multiplies_rightly(card):
    plan, x = random_plan("complex64"), random_vectors(8, 150)
    x[range(8), range(3, 150, 19)] = 1e60  # only a right maximum keeps this within single precision
    return np.isfinite(CudaEngine(card, plan).apply(x, "normal")).all() and not mismatch(lambda p: CudaEngine(card, p))


def builds_curved_rightly(card):
    return builds_rightly(card, dh2.shapes.sphere(2).curved(), "p2")


def builds_rightly(card, mesh=None, space="p1"):
    problem = Problem.of(mesh or dh2.shapes.sphere(3), Request.parse(1, space=space))
    given = problem.form, problem.rows, problem.columns
    return relative(*(direct.dense(*given, direct.Method(1e-3, each)) for each in (CudaBackend(card), CPU))) < 1e-5


def solves_rightly(card):
    basis = np.linalg.qr(random_vectors(300, 5))[0].T.copy()
    found = card.run(lambda: CudaBackend(card).algebra.extend(card.put(basis), card.put(basis.sum(axis=0))))
    return np.allclose(np.append(*found), 1)


@pytest.mark.parametrize("check", [multiplies_rightly, builds_rightly, builds_curved_rightly, solves_rightly])
def test_those_checks_pass_with_all_barriers(cards, check):
    cards()
    assert check(find_gpus().working[0])


def test_the_near_field_is_on_a_branch(cards):
    cards()
    operator, x = dh2.build(*CIRCLE), random_vectors(300)
    assert any(isinstance(step, Fork) for step in operator._engine._engine._program._modes[0].steps)
    assert np.array_equal(operator @ x, operator @ x)  # the rig takes the two orders in turn


def test_singles_cross_the_bus_as_singles(cards):
    machine, x = cards(), random_vectors(300).astype(np.complex64)
    operator = dh2.build(*CIRCLE)
    counters, result = machine.reset_counters(), operator @ x
    assert (counters.uploaded, counters.downloaded) == (x.nbytes, x.nbytes + SIZES)
    assert (result.dtype, np.array_equal(result, operator @ x.astype(complex))) == (np.complex128, True)


@pytest.mark.slow
@pytest.mark.parametrize(("right", "wrong"), [("", ""), ("if (at >= given.size) return;", "")])
def test_under_address_sanitizer(right, wrong):
    tools.rig()
    libraries = [
        subprocess.check_output(["g++", f"-print-file-name={name}"], text=True).strip()
        for name in ("libasan.so", "libstdc++.so")
    ]
    tools.require("/" in libraries[0], "AddressSanitizer")
    nvrtc = Path(tools.module("cuda.pathfinder").load_nvidia_dynamic_lib("nvrtc").abs_path).parent
    environment = os.environ | {"LD_LIBRARY_PATH": str(nvrtc)}  # the sanitizer's dlopen ignores a library's own path
    environment |= {
        "LD_PRELOAD": " ".join(libraries),
        "ASAN_OPTIONS": "detect_leaks=0:protect_shadow_gap=0",
    }
    ended = subprocess.run(
        [sys.executable, "-c", UNDER_ASAN, right, wrong],
        env=environment,
        cwd=tools.ROOT,
        capture_output=True,
        text=True,
        check=False,
    )
    assert (ended.returncode != 0, "buffer-overflow" in ended.stderr) == (bool(right),) * 2, ended.stderr[-2000:]


def test_a_matvec_is_one_upload_one_replay_and_one_download(cards):
    machine, x, launches = cards(), random_vectors(1, 150), []
    with ThreadPoolExecutor(1) as elsewhere:
        for engine in [
            devices.choose("cuda").backend().engine(random_plan("complex64", blocks=count)) for count in (50, 300)
        ]:
            counters, held = machine.reset_counters(), machine.device_bytes
            elsewhere.submit(engine.apply, x, "normal").result()
            assert (counters.uploaded, counters.downloaded, counters.replays) == (x.nbytes, x.nbytes // 2 + SIZES, 1)
            assert machine.device_bytes == held
            launches.append(counters.launches.total() - counters.replayed)
    assert launches == [0, 0]


def test_device_arrays_stay_on_the_device(cards):
    machine, cupy, matrix, x = cards(), tools.module("cupy"), dense(*CIRCLE, **REQUEST), random_vectors(300)
    operator, given = dh2.build(*CIRCLE, **REQUEST), cupy.asarray(x)
    composed = [
        (operator, matrix), (operator.T, matrix.T), (operator.H, matrix.conj().T), (2j * operator, 2j * matrix),
        (operator - operator.T / 2, matrix - matrix.T / 2), ((operator @ operator.T).H, (matrix @ matrix.T).conj().T),
        ((3j * operator).T, 3j * matrix.T),
    ]  # fmt: skip
    counters = machine.reset_counters()
    results = [each @ given for each, _ in composed]
    uploaded, solution = counters.uploaded, operator.solve(results[0])
    assert (operator.device, uploaded < x.nbytes, counters.downloaded < x.nbytes) == ("cuda:0", True, True)
    for result, (each, expected) in zip(results, composed, strict=True):
        assert relative(result.get(), expected @ x) < 2e-4
        assert np.array_equal(result.get(), each @ x)
    assert relative(solution.x.get(), x) < 1e-3
    with pytest.raises(dh2.InputError, match="on a GPU"):
        dh2.build(*CIRCLE, device="cpu") @ given


def test_other_libraries_arrays_and_cupys_linear_operator(cards):
    cards()
    cupy, operator, x = tools.module("cupy"), dh2.build(*CIRCLE), random_vectors(300)
    given = cupy.asarray(x)
    by_interface = SimpleNamespace(__cuda_array_interface__=given.__cuda_array_interface__)
    by_dlpack = SimpleNamespace(__dlpack__=given.__dlpack__, __dlpack_device__=given.__dlpack_device__)
    for other in (by_interface, by_dlpack):
        assert taken(other).data.ptr == given.data.ptr
        assert np.array_equal((operator @ other).get(), operator @ x)
    # Its package needs cuBLAS to be imported, which this one module does not.
    file = Path(tools.module("cupyx").__file__).parent / "scipy" / "sparse" / "linalg" / "_interface.py"
    wrapped = runpy.run_path(str(file))["aslinearoperator"](operator)
    assert np.array_equal((wrapped @ given).get(), operator @ x)
    assert np.array_equal((wrapped.H @ given).get(), operator.H @ x)


def test_a_solution_is_not_overwritten_while_the_callers_stream_reads_it(cards):
    cards()
    operator, b = dh2.build(*CIRCLE, **REQUEST), random_vectors(300)
    x = operator.solve(tools.module("cupy").asarray(b)).x
    expected, pending = x.get(), x.copy()
    del x
    operator.solve(3j * b[::-1])
    assert np.array_equal(pending.get(), expected)


@pytest.mark.parametrize(
    ("mesh", "wavenumber", "request_"),
    [
        (dh2.shapes.sphere(24), 6, {}),
        (dh2.shapes.cube(10), 3.5, {"space": "p1", **REQUEST}),
        (dh2.shapes.circle(1000), 100, {}),
    ],
)
def test_an_operator_takes_its_estimate_and_gives_all_back(cards, tmp_path, mesh, wavenumber, request_):
    """The curve is built on the card. The surfaces, which the rig would take long over, are loaded."""
    machine = cards()
    devices.choose("cuda")
    gc.collect()
    before = np.array([machine.device_bytes, machine.pinned_bytes])
    operator = dh2.build(mesh, wavenumber, device="cuda" if mesh.dimension == 2 else "cpu", **request_)
    if mesh.dimension == 3:
        dh2.save(operator, tmp_path / "a.dh2")
        operator = dh2.load(tmp_path / "a.dh2", device="cuda")
    operator @ random_vectors(operator.shape[1], 2)
    gc.collect()
    held, pinned = [machine.device_bytes, machine.pinned_bytes] - before
    assert held == pytest.approx(dh2.estimate(mesh, wavenumber, device="cuda", **request_), rel=0.15)
    assert (held, pinned) == (pytest.approx(operator.nbytes - mesh.nbytes, rel=0.01), 16 * operator.shape[0] + SIZES)
    del operator
    assert [machine.device_bytes, machine.pinned_bytes] == before.tolist()


def test_without_a_card_cuda_is_an_error_and_auto_says_why(recwarn):
    if find_gpus().working:
        pytest.skip("there is a GPU")
    with pytest.raises(dh2.DeviceError, match=r"no such GPU works: (CUDA|CuPy)"):
        dh2.build(dh2.shapes.sphere(1), 0.1, device="cuda")
    assert re.match("the CPU engine: (CUDA|CuPy)", devices.choose("auto").describe())
    assert not recwarn


@pytest.mark.parametrize("device", ["auto", "cuda"])
def test_a_card_that_computes_wrongly_is_refused(cards, device):
    cards(edit=lambda code: code.replace("if (touched)", "if (!touched)"))
    with pytest.raises(dh2.DeviceError, match="self-check failed"):
        devices.choose(device)


def test_a_broken_card_draws_a_warning_and_hides_no_other(cards):
    machine, cupy, x = cards(2), tools.module("cupy"), random_vectors(300)
    operator = dh2.build(*CIRCLE, device="cuda:1")
    counters, result = machine.reset_counters(), operator @ cupy.asarray(x)
    assert (result.device.id, counters.copied, np.array_equal(result.get(), operator @ x)) == (0, 2 * x.nbytes, True)
    assert relative(operator.solve(result).x.get(), operator.solve(result.get()).x) < 1e-12
    machine.kill(0)
    with pytest.warns(UserWarning, match="the other cards, since cuda:0 has lost its context"):
        assert dh2.build(*CIRCLE).device == "cuda:1"
    machine.kill(1)
    with pytest.raises(dh2.DeviceError, match="lost its context"):
        operator @ x
    with pytest.warns(UserWarning, match="uses the CPU, since"):
        assert dh2.build(*CIRCLE).device == "cpu"
    for index in (0, 1):
        machine.revive(index)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_gets_an_error(cards):
    cards()
    operator, context = dh2.build(*CIRCLE), multiprocessing.get_context("fork")

    def child():
        with pytest.raises(dh2.DeviceError, match="spawn"):
            operator @ np.ones(300)
        os._exit(7)

    process = context.Process(target=child, daemon=True)
    process.start()
    process.join(120)
    process.kill()
    assert process.exitcode == 7


def test_the_card_with_most_room_is_taken_and_a_full_one_harms_nothing(cards):
    plan, x, machine = random_plan("complex64"), random_vectors(1, 150), cards(2, memory=6 << 20)
    choice = devices.choose("auto")
    machine.cards[1].heap.capacity += 1
    engines = [choice.backend().engine(plan) for _ in range(3)]
    assert [engine.device for engine in engines] == ["cuda:1", "cuda:0", "cuda:1"]
    before, used = engines[1].apply(x, "normal"), machine.device_bytes
    with pytest.raises(dh2.MemoryLimitError, match="cuda:0 is out of memory"):
        choice.backend().engine(random_plan("complex128", 3000, 200, 9000))
    gc.collect()
    assert machine.device_bytes == used
    assert np.array_equal(engines[1].apply(x, "normal"), before)
    with pytest.raises(dh2.DeviceError, match="the cards are cuda:0, cuda:1"):
        devices.choose("cuda:2")


@pytest.mark.slow
def test_through_http_until_the_context_is_lost(tmp_path):
    tools.rig()
    mesh, request = dh2.shapes.circle(200), {"operator": {"identity": 0.5, "double_layer": 1, "single_layer": -9j}}
    matrix, x = dense(mesh, 9, **request), random_vectors(200, 3)
    with Server(tmp_path, "--device", "cuda", module="tests.support.cards") as server, server.client() as client:
        operator = client.build(mesh.vertices, segments=mesh.segments, wavenumber=9, **request)
        assert operator.device == "cuda:0"
        assert "CUDA engine" in server.http.get("/readyz").json()["engine"]
        for mode, expected in (("normal", matrix), ("transpose", matrix.T), ("adjoint", matrix.conj().T)):
            assert relative(operator.apply(x, mode), expected @ x) < 1e-4
        assert relative(operator.solve(matrix @ x[:, 0]).x, x[:, 0]) < 2e-3
        server.process.send_signal(signal.SIGUSR1)
        eventually(lambda: server.http.get("/healthz").status_code != 200)
        for path in ("/healthz", "/readyz"):
            assert_problem(server.http.get(path), 503, "lost its context")


@pytest.mark.parametrize(
    ("module", "words"), [("tests.support.cards", "passed the self-check"), ("dh2_server", "GPU: ")]
)
def test_the_doctor(module, words):
    tools.rig()
    command = [sys.executable, "-m", module, "doctor", "--size", "2"]
    assert words in subprocess.run(command, cwd=tools.ROOT, capture_output=True, text=True, check=True).stdout
