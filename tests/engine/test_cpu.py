import os
import platform
import subprocess
import sys

import numpy as np
import pytest

from dh2 import InputError
from dh2._engine.cpu.engine import CpuEngine
from dh2._engine.self_check import random_plan
from dh2._native import compiler, threads
from dh2._plan.stages import NARROW
from tests.engine.test_engines import assert_matches_twin
from tests.support.exact import random_vectors, relative
from tests.support.tools import ROOT

NARROWER = """
from dh2._native.compiler import REGISTER_BYTES
from tests.engine.test_engines import assert_matches_twin, random_plan
from dh2._engine.cpu.engine import CpuEngine
plan = random_plan("int32")
assert_matches_twin(CpuEngine(plan), plan, 17)
print(REGISTER_BYTES)
"""


@pytest.mark.skipif(
    platform.machine() != "x86_64" or compiler.REGISTER_BYTES < 32, reason="needs an x86 host with AVX2"
)
@pytest.mark.parametrize(
    ("features", "width"), [("+avx,+avx2,+fma", 32), pytest.param("+sse2", 16, marks=pytest.mark.slow)]
)
def test_narrower_registers(features, width, tmp_path):
    target = {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": features, "NUMBA_CACHE_DIR": str(tmp_path)}
    assert int(subprocess.check_output([sys.executable, "-c", NARROWER], env=os.environ | target, cwd=ROOT)) == width


def test_neon_has_32_registers_of_16_bytes():
    assert compiler.vector_registers("+neon,+crc", "aarch64-unknown-linux-gnu") == (16, 32)


@pytest.mark.parametrize("dtype", ["complex64", "complex128", NARROW])
@pytest.mark.parametrize(("size", "slots", "blocks"), [(1, 1, 1), (37, 3, 0), (150, 12, 200), (1100, 40, 100)])
def test_vectors_in_lanes(dtype, size, slots, blocks):
    plan = random_plan(dtype, size, slots, blocks, seed=size)
    assert_matches_twin(CpuEngine(plan), plan, 15)


def test_each_lane_has_its_own_scale():
    x, sizes = random_vectors(1, 150), 10.0 ** np.linspace(-280, 280, 16)[:, None]
    engine = CpuEngine(random_plan("complex64"))
    assert relative(engine.apply(sizes * x, "normal") / sizes, engine.apply(x, "normal").repeat(16, axis=0)) < 1e-6


@pytest.mark.parametrize("vectors", [2, 16])
def test_the_bits_do_not_depend_on_the_threads(monkeypatch, vectors):
    plan, x, results = random_plan("complex64", 3000, 200, 5000), random_vectors(vectors, 3000), []
    for count in "135":
        monkeypatch.setenv("DH2_THREADS", count)
        results.append(CpuEngine(plan).apply(x, "normal"))
    assert all(np.array_equal(result, results[0]) for result in results)


@pytest.mark.parametrize(("quota", "cores"), [(["max", "100000"], 8), (["250000", "100000"], 3), ([], 8)])
def test_threads_follow_the_affinity_and_the_cgroup(monkeypatch, quota, cores):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setattr(threads, "cgroup_file", lambda name: quota if name == "cpu.max" else [])
    assert threads._usable_cores.__wrapped__() == cores


def test_a_bad_thread_count_is_named(monkeypatch):
    monkeypatch.setenv("DH2_THREADS", "many")
    with pytest.raises(InputError, match="DH2_THREADS"):
        threads.thread_count()
