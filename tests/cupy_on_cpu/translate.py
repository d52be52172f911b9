"""A PTX module as C++. A kernel becomes a function that runs one thread up to its next barrier, and resumes there."""

from collections import defaultdict

from tests.cupy_on_cpu.instructions import SUSPEND, Statement, identifier, literal, suspends
from tests.cupy_on_cpu.ptx import NAME, Function, Module, Variable


def translate(module: Module) -> str:
    """Exports `launch_NAME` for each kernel."""
    callees = [function for function in module.functions if not function.is_kernel]
    names = {function.name: identifier(function.name) for function in callees}
    lines = ['#include "kernel.h"', *(f"{_signature(function)};" for function in callees)]
    for variable in module.variables:
        if variable.space != "shared":
            names[variable.name] = f"u64({identifier(variable.name)})"
            lines.append(f"namespace {{ {_declaration(variable)} }}")
    for function in module.functions:
        lines += _function(function, names | shared_layout(module, function)[0])
    return "\n".join(lines) + "\n"


def shared_layout(module: Module, function: Function) -> tuple[dict[str, str], int]:
    """The offset of each shared variable, and the bytes before the part that the launch sizes."""
    offsets, end = {}, 0
    for variable in module.variables + function.variables:
        if variable.space == "shared":
            start = -(-end // variable.align) * variable.align
            offsets[variable.name], end = str(start) if variable.count else "t.dynamic", start + variable.size
    return offsets, -(-end // 16) * 16


def _declaration(variable: Variable) -> str:
    name = identifier(variable.name)
    if variable.space == "reg":
        return f"{variable.type} {name};"
    if any(NAME.match(value) for value in variable.values):
        raise NotImplementedError(f"PTX addresses in the initialiser of {variable.name}")
    values = ", ".join(f"as<{variable.type}>({literal(value)})" for value in variable.values)
    return f"alignas({variable.align}) {variable.type} {name}[{variable.count}]{values and f' = {{{values}}}'};"


def _signature(function: Function) -> str:
    parameters = "".join(f", u64 {identifier(each.name)}" for each in function.parameters)
    return f"static void {identifier(function.name)}(Thread &t{parameters})"


def _lasting(function: Function) -> set[str]:
    """The variables that may have to outlive a wait: all but the registers of one straight run of code."""
    if not any(suspends(each) for each in function.body if not isinstance(each, str)):
        return set()
    runs: dict[str, set[int]] = defaultdict(set)
    run = 0
    for each in function.body:
        before, run = run, run + (isinstance(each, str) or suspends(each))
        if not isinstance(each, str):
            for name in NAME.findall(" ".join((each.guard, *each.operands))):
                runs[name] |= {before, run}
    return {each.name for each in function.variables if each.space != "reg" or len(runs[each.name]) > 1}


def _function(function: Function, outer: dict[str, str]) -> list[str]:
    name, names, lasting = identifier(function.name), dict(outer), _lasting(function)
    own = [variable for variable in function.variables if variable.space != "shared"]
    for variable in own:
        place = ("f." if variable.name in lasting else "") + identifier(variable.name)
        names[variable.name] = place if variable.space == "reg" else f"u64({place})"
    for i, parameter in enumerate(function.parameters):
        names[parameter.name] = f"t.arguments[{i}]" if function.is_kernel else identifier(parameter.name)

    body, waits = [_declaration(variable) for variable in own if variable.name not in lasting], 0
    start = len(body)
    for each in function.body:
        code = f"{identifier(each)}:;" if isinstance(each, str) else Statement(each, names).code()
        if SUSPEND in code:
            waits += 1
            code = code.replace(SUSPEND, f"t.resume = {waits}; return; resume{waits}:;")
        body.append(code)
    if not function.is_kernel:
        if waits or len(own) < len(function.variables):
            raise NotImplementedError(f"a barrier or shared memory in {function.name}, which was not inlined")
        return [_signature(function), "{", *body, "}"]
    body[start:start] = (f"if (t.resume == {i}) goto resume{i};" for i in range(1, waits + 1))
    return [
        f"struct Frame_{name} {{",
        *(_declaration(variable) for variable in own if variable.name in lasting),
        f"}};\nstatic void {name}(Thread &t, Frame_{name} &__restrict f) {{",
        *body,
        f'}}\nextern "C" int launch_{function.name}(const Launch *l) {{ return run_grid(*l, {name}); }}',
    ]
