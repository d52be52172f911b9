"""dh2 against its peers and against the machine, on two threads:  python -m benchmarks.speed [--quick]"""

import argparse
import functools
import tempfile
from pathlib import Path

import numpy as np

import dh2
from benchmarks import growth, peers
from benchmarks.measure import cpu_limits, fastest, gpu_limits, timed, use_threads
from dh2._engine.cpu import engine as cpu
from dh2._engine.cpu import steps
from dh2._native.cards import find_cards
from dh2._native.relay import relay
from dh2._plan.packing import multiplications, stored_bytes
from tests.support import exact, tools
from tests.support.servers import Server

# NGSolve's settings, cheapest first; the first that reaches the tolerance counts. Other leaf sizes,
# separations and order factors were no faster at the same error.
NGSOLVE = {
    1e-2: [{"fmm_minorder": 3, "fp32": True}, {"fmm_minorder": 6, "fp32": True}],
    1e-4: [{"fmm_minorder": 6, "fp32": True, "bonus_intorder": bonus} for bonus in (1, 2)],
    1e-6: [{"fmm_minorder": 12, "bonus_intorder": 3}],
}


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
    of_gemm, of_read, matvec, one_thread, gemm_alone, sixteen = np.min(
        [[*fastest(tasks, 4), timed(lambda: operator @ many)[0]] for _ in range(rounds)], axis=0
    )
    flops, rate, bandwidth = 8 * sum(map(multiplications, plan.normal)), gemm_flops / of_gemm, read_bytes / of_read
    report(
        "matvec",
        f"{1e3 * matvec:.1f} ms, {flops / 1e9:.2f} Gflop; gemm {rate / 1e9:.0f} Gflop/s, "
        f"read {bandwidth / 1e9:.1f} GB/s",
    )
    report("matvec over the machine's limit", f"{matvec / (flops / rate + operator.nbytes / bandwidth):.2f}", "≤ 1.4")
    report("16 vectors over their flops at the gemm rate", f"{sixteen / (16 * flops / rate):.2f}", "≤ 1.4")
    report("two threads against one", f"{one_thread / matvec:.2f}; gemm {gemm_alone / of_gemm:.2f}", "≥ 1.8")
    return matvec


def by_stage(operator):
    stages, work = operator._engine.plan().normal, operator._engine._work
    work = work.view(work.real.dtype)
    times = fastest([functools.partial(relay, [steps.prepare(stage)(work)]) for stage in stages], 10)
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
        far, near = fastest([lambda: remote @ x, lambda: operator @ x], 40)
    report("HTTP and the client over in process", f"{far / near:.2f}", "≤ 1.15")


def on_the_card(operator, x):
    cards, _, reason = find_cards()
    if not cards:
        return report("GPU", f"not measured: {reason:.40}")
    built = dh2.build(operator.mesh, operator.wavenumber, device="cuda:0")
    [seconds], (rate, bandwidth) = fastest([lambda: built @ x], 50), gpu_limits(cards[0])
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
    builds = [
        timed(lambda: dh2.build(mesh, wavenumber, tolerance=tolerance, device="cpu", **request))
        for _ in range(1 + headline)
    ]
    build, operator = min(seconds for seconds, _ in builds), builds[0][1]
    del builds
    size = operator.shape[0]
    x, rows = exact.random_vectors(size), np.random.default_rng(3).permutation(size)[: 60 if request else 300]
    expected = exact.exact_rows(mesh, wavenumber, rows, x, tolerance / 40, **request)
    print(
        f"\n{name}: {size} unknowns, κ = {wavenumber:g}, "
        f"tolerance {tolerance:g}\n\n| measure | found | target |\n|---|---|---|"
    )
    report("error", f"{exact.relative((operator @ x)[rows], expected):.1e}", f"≤ {tolerance:g}")
    report("build", f"{build:.1f} s")
    report("KiB an unknown", f"{operator.nbytes / size / 1024:.2f}", "≤ 4")
    matvec = against_the_machine(operator, x, 4 if headline else 1)
    for settings in NGSOLVE[tolerance]:
        its_build, multiply = timed(
            functools.partial(peers.ngsolve_operator, mesh, wavenumber, 2, **request, **settings)
        )
        runs = [timed(functools.partial(multiply, x)) for _ in range(1 + headline)]
        its_matvec, error = min(seconds for seconds, _ in runs), exact.relative(runs[0][1][rows], expected)
        report(f"NGSolve {settings}", f"build {its_build:.1f} s, matvec {its_matvec:.2f} s, error {error:.1e}")
        if error <= tolerance or settings is NGSOLVE[tolerance][-1]:
            report("matvec against NGSolve's", f"{its_matvec / matvec:.0f} times faster", "≥ 100")
            report("build against NGSolve's", f"{its_build / build:.1f} times faster", "≥ 4")
            break
    if headline:
        seconds, product = timed(lambda: peers.fmm3d_operator(mesh, wavenumber)(x))
        report(
            "fmm3dpy (its wheel runs one thread; no near correction)",
            f"matvec {seconds:.1f} s, error {exact.relative(product[rows], expected):.1e}",
        )
        through_http(operator, x)
        on_the_card(operator, x)
        by_stage(operator)
    return matvec


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one smaller sphere")
    parser.add_argument("--no-growth", action="store_true")
    options, sphere = parser.parse_args(), dh2.shapes.sphere
    use_threads(2)
    dh2.build(sphere(12), 3, device="cpu")  # loads the compiled code
    if options.quick:
        case("Sphere", sphere(48), 12, headline=True)
        return
    case("Sphere", sphere(128), 32, headline=True)
    case("Cube", dh2.shapes.cube(48), 12)
    case("Sphere, loose", sphere(64), 16, 1e-2)
    case("Sphere, tight", sphere(24), 6, 1e-6)
    single = case("Single layer on P1", sphere(48), 12, space="p1")
    combined = case(
        "Burton–Miller",
        sphere(48),
        12,
        space="p1",
        operator={"identity": 0.5, "double_layer": -1, "hypersingular": 1j / 12},
    )
    report("matvec over the single layer's on P1", f"{combined / single:.2f}", "≤ 2.5")
    if tools.DATA:
        case("Graded head", dh2.read_mesh(tools.data("meshes", "head_graded.ply")), 0.07)
    if not options.no_growth:
        growth.main()


if __name__ == "__main__":
    main()
