"""`dh2 doctor`."""

import functools
import importlib.metadata
import platform
import time
import warnings
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
import typer

import dh2

_PACKAGES = ("numpy", "scipy", "numba", "llvmlite", "cupy-cuda12x", "cupy-cuda13x")
_CURES = {
    "not installed": "With an NVIDIA card, run: pip install '.[cuda12]'. Without one, nothing is amiss.",
    "does not load": "Install one CuPy alone, for the CUDA version that nvidia-smi shows: the extra cuda12 or cuda13.",
    "no usable driver": "With a card, install driver 525 or later (580 for cuda13); in Docker, run with --gpus all.",
    "no device": "Check nvidia-smi, and CUDA_VISIBLE_DEVICES.",
    "out of memory": "Another program fills the card: see nvidia-smi.",
    "self-check": "Update the driver and try again. If it still fails, use the device cpu, and send us this output.",
    "": "Install the extra again, since it brings NVRTC. If it still fails, send us this output.",
}


def _seconds(task: Callable[[], object], repeats: int = 9) -> float:
    times = []
    for _ in range(repeats + 1):
        began = time.perf_counter()
        task()
        times.append(time.perf_counter() - began)
    return float(np.median(times[1:]))


def _tell(problem: str) -> None:
    print(f"  {problem}.\n    {next(cure for words, cure in _CURES.items() if words in problem)}")


def _bandwidth(card: Any) -> float:
    """Bytes a second, read and written by a copy."""

    def measure() -> float:
        source, target = card.cupy.zeros((2, min(card.room() // 8, 128 << 20)), np.uint8)
        return float(2 * source.nbytes / _seconds(lambda: (card.copy(target, source), card.stream.synchronize()), 5))

    return float(card.run(measure))


def doctor(
    size: Annotated[int, typer.Option(help="The benchmark's sphere has 8·size² triangles.", min=2)] = 48,
) -> None:
    """Print the versions, the driver and the cards, check each card, and time a product on it and on the CPU."""
    from dh2._build.pipeline import build_plan
    from dh2._build.request import Request
    from dh2._engine import devices
    from dh2._engine.cpu.engine import CpuEngine
    from dh2._engine.cuda.engine import CudaEngine
    from dh2._native.cards import find_cards
    from dh2._native.compiler import REGISTER_BYTES
    from dh2._native.threads import thread_count

    installed = {each.name.lower(): each.version for each in importlib.metadata.distributions()}
    print(f"dh2 {dh2.__version__}, Python {platform.python_version()}, {platform.system()} {platform.machine()}")
    print(", ".join(f"{name} {installed[name]}" for name in _PACKAGES if name in installed))
    print(f"CPU: {thread_count()} threads, vectors of {8 * REGISTER_BYTES} bits", flush=True)
    with warnings.catch_warnings(action="ignore"):
        for _ in range(2):  # the first loads the kernels
            built = build_plan(dh2.shapes.sphere(size), Request.parse(size / 4))
    x, cpu = np.random.default_rng(0).standard_normal((1, 16 * size**2)).view(complex), CpuEngine(built.plan)
    expected, on_cpu = cpu.apply(x, "normal"), _seconds(lambda: cpu.apply(x, "normal"))
    print(f"  {x.size} triangles build in {built.build_seconds:.2f} s, and a product takes {1000 * on_cpu:.2f} ms.")
    cards, broken, reason = find_cards()
    problems = list(broken)
    if cards:
        runtime = cards[0].cupy.cuda.runtime
        print(
            "GPU: the driver has CUDA {}, and the runtime is {}".format(
                *(f"{v // 1000}.{v % 1000 // 10}" for v in (runtime.driverGetVersion(), runtime.runtimeGetVersion()))
            )
        )
    else:
        print("GPU: none is in use.")
    for card in cards:
        print(f"cuda:{card.index}: {card.name}, {card.capacity / 2**30:.1f} GiB free", flush=True)
        try:
            if failure := devices.failure_of(card):
                raise dh2.DeviceError(failure)
            print("  Compiling the kernels, and building there.", flush=True)
            card.compile()
            own = build_plan(built.mesh, built.request, card=card)
            engine, bandwidth = CudaEngine(card, own.plan), _bandwidth(card)
            seconds = _seconds(functools.partial(engine.apply, x, "normal"))
            difference = np.linalg.norm(engine.apply(x, "normal") - expected) / np.linalg.norm(expected)
        except (RuntimeError, MemoryError) as error:
            problems.append(str(error).rstrip("."))
            continue
        if not difference < 2 * built.request.accuracy:
            problems.append(f"The self-check on the sphere failed on cuda:{card.index}: it differs by {difference:.1e}")
            continue
        print(f"  It passed the self-check. The build takes {own.build_seconds:.2f} s.")
        print(f"  The product takes {1000 * seconds:.2f} ms, {on_cpu / seconds:.2g} times as fast as on the CPU.")
        share = cpu.nbytes / bandwidth / seconds
        print(f"  A copy moves {bandwidth / 1e9:.3g} GB/s, at which reading the operator is {share:.0%} of that time.")
    for problem in problems or [reason] * (not cards):
        _tell(problem)
    raise typer.Exit(1 if problems else 0)
