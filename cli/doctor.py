"""`dh2 doctor`."""

import importlib.metadata
import platform
from typing import Annotated

import typer

import dh2
from dh2._hosting import REGISTER_BYTES, Gpu, find_gpus, thread_count, trial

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


def doctor(
    size: Annotated[int, typer.Option(help="The benchmark's sphere has 8·size² triangles.", min=2)] = 48,
) -> None:
    """Print the versions, the driver and the cards, check each card, and time a product on it and on the CPU."""
    _print_versions()
    print(f"CPU: {thread_count()} threads, vectors of {8 * REGISTER_BYTES} bits", flush=True)
    sphere = trial.Trial(size)
    print(
        f"  {sphere.operator.shape[0]} triangles build in {sphere.on_cpu.build_seconds:.2f} s, "
        f"and a product takes {1000 * sphere.on_cpu.product_seconds:.2f} ms."
    )

    found = find_gpus()
    print(f"GPU: {_cuda_versions(found.working[0]) if found.working else 'none is in use.'}")
    problems = list(found.broken)
    for gpu in found.working:
        try:
            _try_out(gpu, sphere)
        except (RuntimeError, MemoryError) as error:
            problems.append(str(error).rstrip("."))

    for problem in problems:
        _print_with_cure(problem)
    if not problems and not found.working:
        _print_with_cure(found.reason)
    raise typer.Exit(1 if problems else 0)


def _print_versions() -> None:
    installed = {each.name.lower(): each.version for each in importlib.metadata.distributions()}
    print(f"dh2 {dh2.__version__}, Python {platform.python_version()}, {platform.system()} {platform.machine()}")
    print(", ".join(f"{name} {installed[name]}" for name in _PACKAGES if name in installed))


def _cuda_versions(gpu: Gpu) -> str:
    def dotted(version: int) -> str:
        return f"{version // 1000}.{version % 1000 // 10}"

    runtime = gpu.cupy.cuda.runtime
    of_driver = dotted(runtime.driverGetVersion())
    return f"the driver has CUDA {of_driver}, and the runtime is {dotted(runtime.runtimeGetVersion())}"


def _try_out(gpu: Gpu, sphere: trial.Trial) -> None:
    print(f"{gpu.device}: {gpu.name}, {gpu.capacity / 2**30:.1f} GiB free", flush=True)
    trial.check_works(gpu)
    print("  Compiling the kernels, and building there.", flush=True)
    build_seconds, seconds = sphere.on(gpu)
    bandwidth = trial.bandwidth_of(gpu)

    speed_up = sphere.on_cpu.product_seconds / seconds
    share = sphere.operator.nbytes / bandwidth / seconds
    print(f"  It passed the self-check. The build takes {build_seconds:.2f} s.")
    print(f"  The product takes {1000 * seconds:.2f} ms, {speed_up:.2g} times as fast as on the CPU.")
    print(f"  A copy moves {bandwidth / 1e9:.3g} GB/s, at which reading the operator is {share:.0%} of that time.")


def _print_with_cure(problem: str) -> None:
    cure = next(cure for words, cure in _CURES.items() if words in problem)
    print(f"  {problem}.\n    {cure}")
