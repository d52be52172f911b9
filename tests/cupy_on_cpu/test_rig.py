"""The rig's own tests: CuPy against NumPy, and CUDA's rules."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pytest

from tests import cupy_on_cpu
from tests.support.cards import MACHINE as machine  # noqa: N811

if machine is None:
    pytest.skip("the rig is not in use", allow_module_level=True)

import cupy
import cupyx

pytestmark = pytest.mark.usefixtures("small_cards")


@pytest.fixture
def small_cards(cards):
    cards(2, memory=64 << 20)


CUDA_ERRORS = cupy.cuda.runtime.CUDARuntimeError, cupy.cuda.driver.CUDADriverError
FORMULAS: dict[str, Callable[[Any, Any], Any]] = {
    "arithmetic": lambda xp, a: (a * a - 3) / (a + 100),
    "exp": lambda xp, a: xp.exp(a),
    "sin of large numbers": lambda xp, a: xp.sin(a.real * 2.0**40),
    "log": lambda xp, a: xp.log(abs(a) + 2),
    "power": lambda xp, a: abs(a) ** 1.7,
    "round": lambda xp, a: xp.rint(a.real * 10).astype(np.int32),
    "integers": lambda xp, a: ((a.real * 1e3).astype(np.int64) // 7 % 5 << 3) ^ 21,
    "half": lambda xp, a: a.real.astype(np.float16),
    "where": lambda xp, a: xp.where(a.real > 0, a, 1),
    "sum": lambda xp, a: (a + 5).sum(axis=0),
    "argmax": lambda xp, a: abs(a).argmax(axis=1),
    "cumsum": lambda xp, a: (a + 5).cumsum(),
    "cumsum of rows": lambda xp, a: (a + 5).cumsum(axis=1),
    "mask": lambda xp, a: a[a.real > 0],
    "gather": lambda xp, a: a.T[xp.arange(50) * 7 % 300],
    "concatenate": lambda xp, a: xp.concatenate([a[:, i : i + 9] for i in range(20)], axis=1),
    "bincount": lambda xp, a: xp.bincount((abs(a) * 5).astype(np.int32).ravel()),
}


@pytest.fixture(autouse=True)
def _alive() -> Iterator[None]:
    yield
    machine.revive()


def kernel(body: str) -> Any:
    return cupy.RawKernel(f'extern "C" __global__ void k(int *a) {{ int i = threadIdx.x; {body} }}', "k")


@pytest.mark.parametrize("dtype", [np.float32, np.complex128])
@pytest.mark.parametrize("name", FORMULAS)
def test_cupy_agrees_with_numpy(name: str, dtype: Any) -> None:
    real, imag = np.random.default_rng(0).standard_normal((2, 7, 300))
    a = (real + 1j * imag if dtype is np.complex128 else real).astype(dtype)
    result, expected = FORMULAS[name](cupy, cupy.asarray(a)).get(), FORMULAS[name](np, a)
    np.testing.assert_allclose(result, expected, rtol=100 * np.finfo(dtype).eps, atol=np.finfo(dtype).eps)


def test_warp_exchanges() -> None:
    a, i = cupy.zeros((3, 64), np.int32), np.arange(64)
    kernel(
        "a[i] = __shfl_down_sync(~0u, i, 3); a[64 + i] = __shfl_sync(~0u, i, 2, 8);"
        "a[128 + i] = __ballot_sync(~0u, i < 5);"
    )((1,), (64,), (a,))
    np.testing.assert_array_equal(a.get(), [np.where(i % 32 < 29, i + 3, i), i // 8 * 8 + 2, 31 * (i < 32)])


@pytest.mark.parametrize("barrier", ["__syncthreads();", ""])
@pytest.mark.parametrize("neighbour", ["max(i - 1, 0)", "min(i + 1, 63)"])
def test_a_missing_barrier_shows(barrier: str, neighbour: str) -> None:
    a = cupy.zeros(128, np.int32)
    kernel(f"__shared__ int s[64]; s[i] = i; {barrier} a[64 * blockIdx.x + i] = s[{neighbour}];")((2,), (64,), (a,))
    assert (a.get() >= 0).all() == bool(barrier)


@pytest.mark.parametrize("waits", [True, False])
def test_a_missing_wait_between_streams_shows(waits: bool) -> None:
    a, other = cupy.zeros(4), cupy.cuda.Stream(non_blocking=True)
    cupy.cuda.Device().synchronize()
    with other:
        a += 1
    if waits:
        cupy.cuda.Stream.null.wait_event(other.record())
    assert a.get()[0] == waits
    other.synchronize()


def test_the_default_stream_waits_for_a_blocking_one() -> None:
    a, other = cupy.zeros(4), cupy.cuda.Stream()
    with other:
        a += 1
    assert a.get()[0] == 1


def test_pinned_memory_is_read_late_and_pageable_at_once() -> None:
    for host, expected in (cupyx.zeros_pinned(4), 1), (np.zeros(4), 0):
        a = cupy.empty(4)
        a.data.copy_from_host_async(host.ctypes.data, host.nbytes)
        host[:] = 1
        assert a.get()[0] == expected


def test_a_graph_runs_and_counts_at_each_replay() -> None:
    with cupy.cuda.Stream(non_blocking=True) as stream:
        a, counters = cupy.zeros(4, np.int32), machine.reset_counters()
        stream.begin_capture()
        kernel("++a[i];")((1,), (4,), (a,))
        graph = stream.end_capture()
        for _ in range(3):
            graph.launch(stream)
        assert (a.get()[0], counters.launches, counters.replays, counters.downloaded) == (3, {"k": 3}, 3, 16)
        stream.begin_capture()
        for call in stream.synchronize, stream.end_capture:
            with pytest.raises(CUDA_ERRORS, match="StreamCapture"):
                call()


def test_each_card_has_its_own_memory() -> None:
    with cupy.cuda.Device(1):
        before, a = machine.device_bytes, cupy.ones(40 << 20, np.uint8)
        assert (a.device.id, machine.device_bytes - before) == (1, a.nbytes)
        with pytest.raises(cupy.cuda.memory.OutOfMemoryError):
            cupy.empty_like(a)
    assert cupy.empty(40 << 20, np.uint8).device.id == 0


@pytest.mark.parametrize(
    ("body", "error"),
    [
        ("*(long long *)(a + 1) = 0;", "MisalignedAddress"),
        ("__shared__ int s[8]; s[i] = i; __syncthreads(); a[0] = s[a[1]];", "IllegalAddress"),
        ("__trap();", "LaunchFailure"),
    ],
)
def test_a_fault_in_a_kernel_is_sticky(body: str, error: str) -> None:
    a = cupy.zeros(4, np.int32)
    kernel(body)((1,), (32,), (a,))
    for _ in range(2):
        with pytest.raises(CUDA_ERRORS, match=error):
            a.get()


def test_a_killed_card_refuses_all_and_spares_the_other() -> None:
    a = cupy.ones(4)
    machine.kill()
    for call in a.get, a.sum, cupy.cuda.runtime.memGetInfo, cupy.cuda.runtime.streamCreate:
        with pytest.raises(CUDA_ERRORS, match=r"(?i)illegal_?address"):
            call()
    with cupy.cuda.Device(1):
        assert cupy.ones(4).sum().get() == 4


def test_what_cannot_run_is_refused() -> None:
    with pytest.raises(CUDA_ERRORS, match="NOT_SUPPORTED"):
        kernel('printf("%d", i);').compile()
    with pytest.raises(NotImplementedError):
        cupy.random.default_rng(0)


def test_a_second_install_is_refused() -> None:
    with pytest.raises(RuntimeError, match="once"):
        cupy_on_cpu.install()
