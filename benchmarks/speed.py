"""dh2 against its peers and against the machine, on two threads:  python -m benchmarks.speed [--quick]"""

import argparse
import functools
import tempfile
from pathlib import Path

import numpy as np

import dh2
from benchmarks import answers, peers
from benchmarks.measure import cpu_limits, gpu_limits, medians, timed, use_threads
from dh2._engine.cpu import engine as cpu
from dh2._engine.cpu import steps
from dh2._native.gpus import find_gpus
from dh2._native.relay import relay
from dh2._plan.packing import multiplications, stored_bytes
from tests.support import exact, tools
from tests.support.servers import Server


def report(name, value, target=""):
    print(f"| {name} | {value} | {target} |", flush=True)


def alone(task):
    def run():
        use_threads(1)
        task()
        use_threads(2)

    return run


def against_the_machine(operator, x, rounds):
    plan, many = operator._engine.plan(), exact.random_vectors(16, len(x)).T
    (gemm, gemm_flops), (read, read_bytes) = cpu_limits(plan.dtype)

    use_threads(1)
    serial = cpu.CpuEngine(plan)
    use_threads(2)
    tasks = [gemm, read, lambda: operator @ x, alone(lambda: serial.apply(x[None], "normal")), alone(gemm)]
    of_gemm, of_read, matvec, one_thread, gemm_alone = medians(tasks, rounds)
    beside, sixteen = medians([gemm, lambda: operator @ many], 3)
    flops, rate, bandwidth = 8 * sum(map(multiplications, plan.normal)), gemm_flops / of_gemm, read_bytes / of_read
    report(
        "matvec",
        f"{1e3 * matvec:.1f} ms, {flops / 1e9:.2f} Gflop; gemm {rate / 1e9:.0f} Gflop/s, "
        f"read {bandwidth / 1e9:.1f} GB/s",
    )
    report("matvec over the machine's limit", f"{matvec / (flops / rate + operator.nbytes / bandwidth):.2f}", "≤ 1.4")
    report(
        "16 vectors over their flops at the gemm rate", f"{sixteen / (16 * flops * beside / gemm_flops):.2f}", "≤ 1.4"
    )
    report("two threads against one", f"{one_thread / matvec:.2f}; gemm {gemm_alone / of_gemm:.2f}", "≥ 1.8")


def by_stage(operator):
    plan = operator._engine.plan()
    stages = plan.normal
    layout = steps.InRows()
    work = layout.reals(cpu.CpuEngine(plan)._work)
    times = medians([functools.partial(relay, [layout.prepare(stage)(work)]) for stage in stages], 10)
    print("\n| stage | ms | Gflop | MB |\n|---|---|---|---|")
    for name in dict.fromkeys(stage.name for stage in stages):
        chosen = [(stage, time) for stage, time in zip(stages, times, strict=True) if stage.name == name]
        own = [stage for stage, _ in chosen]
        print(
            f"| {name} | {1e3 * sum(time for _, time in chosen):.1f} | "
            f"{8e-9 * sum(map(multiplications, own)):.2f} | {stored_bytes(own) / 1e6:.1f} |"
        )


def through_http(operator, x):
    with tempfile.TemporaryDirectory() as folder, Server(Path(folder)) as server, server.client() as client:
        remote = client.build(operator.mesh.vertices, operator.mesh.triangles, operator.wavenumber, progress=False)
        far, near = medians([lambda: remote @ x, lambda: operator @ x], 40)
    report("HTTP and the client over in process", f"{far / near:.2f}", "≤ 1.15")


def on_the_card(operator, x):
    cards, _, reason = find_gpus()
    if not cards:
        return report("GPU", f"not measured: {reason:.40}")
    built = dh2.build(operator.mesh, operator.wavenumber, device="cuda:0")
    [seconds], (rate, bandwidth) = medians([lambda: built @ x], 50), gpu_limits(cards[0])
    flops = 8 * sum(map(multiplications, operator._engine.plan().normal))
    shares = (
        f"{flops / seconds / rate:.0%} of peak flops, {operator.nbytes / seconds / bandwidth:.0%} of peak bandwidth"
    )
    return report(
        cards[0].name,
        f"{1e3 * seconds:.2f} ms with both copies, "
        f"{shares}; {exact.relative(built @ x, operator @ x):.0e} from the CPU's",
    )


def case(name, mesh, wavenumber, tolerance=1e-4, headline=False, **request):
    build, operator = timed(lambda: dh2.build(mesh, wavenumber, tolerance=tolerance, device="cpu", **request))
    size = operator.shape[0]
    x, rows = exact.random_vectors(size), np.random.default_rng(3).permutation(size)[: 60 if request else 300]
    expected = exact.exact_rows(mesh, wavenumber, rows, x, tolerance / 40, **request)
    print(
        f"\n{name}: {size} unknowns, κ = {wavenumber:g}, "
        f"tolerance {tolerance:g}\n\n| measure | found | target |\n|---|---|---|"
    )
    report("error", f"{exact.relative((operator @ x)[rows], expected):.1e}", f"≤ {tolerance:g}")
    report("build", f"{build:.1f} s")
    report("KiB an unknown", f"{operator.nbytes / size / 1024:.2f}", "≤ 2" * headline)
    against_the_machine(operator, x, 9)
    peer = peers.cheapest_ngsolve(operator, request, x, rows, expected)
    ours, theirs = medians([lambda: operator @ x, lambda: peer.multiply(x)], 3)
    report(f"NGSolve {peer.settings}", f"build {peer.build:.1f} s, matvec {theirs:.2f} s, error {peer.error:.1e}")
    report("matvec against NGSolve's", f"{theirs / ours:.0f} times faster", "≥ 100")
    report("build against NGSolve's", f"{peer.build / build:.1f} times faster", "≥ 4")
    if headline:
        seconds, product = timed(lambda: peers.fmm3d_operator(mesh, wavenumber)(x))
        report(
            "fmm3dpy (its wheel runs one thread; no near correction)",
            f"matvec {seconds:.1f} s, error {exact.relative(product[rows], expected):.1e}",
        )
        through_http(operator, x)
        on_the_card(operator, x)
        by_stage(operator)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one smaller sphere")
    options, sphere = parser.parse_args(), dh2.shapes.sphere
    use_threads(2)
    answers.load_kernels()
    if options.quick:
        case("Sphere", sphere(48), 12, headline=True)
        return
    case("Sphere", sphere(128), 32, headline=True)
    case("Cube", dh2.shapes.cube(48), 12)
    case("Sphere, loose", sphere(64), 16, 1e-2)
    case("Sphere, tight", sphere(24), 6, 1e-6)
    case("Single layer on P1", sphere(48), 12, space="p1")
    case("Burton–Miller", sphere(48), 12, space="p1", operator=answers.burton_miller(12))
    if tools.DATA:
        case("Graded head", dh2.read_mesh(tools.data("meshes", "head_graded.ply")), 0.07)


if __name__ == "__main__":
    main()
