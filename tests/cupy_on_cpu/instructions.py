"""One PTX instruction as C++, in the words of `kernel.h`. What is not listed here is refused."""

import re
from collections.abc import Mapping

from tests.cupy_on_cpu.ptx import Instruction, items, width

SUSPEND = "SUSPEND;"  # stands where a thread waits for others

# {0}, {1}, … are the sources, and T is the instruction's type.
_FORMULAS = {
    "mov": "{0}", "selp": "{2} ? {0} : {1}", "neg": "-{0}", "abs": "magnitude({0})",
    "add": "{0} + {1}", "sub": "{0} - {1}", "mul": "{0} * {1}", "mad": "{0} * {1} + {2}", "fma": "fused({0}, {1}, {2})",
    "div": "quotient({0}, {1})", "rem": "{0} - quotient({0}, {1}) * {1}", "rcp": "1 / {0}",
    "min": "least({0}, {1})", "max": "most({0}, {1})", "copysign": "__builtin_copysign({1}, {0})",
    "sqrt": "__builtin_sqrt({0})", "rsqrt": "1 / __builtin_sqrt({0})", "ex2": "__builtin_exp2({0})",
    "lg2": "__builtin_log2({0})", "sin": "__builtin_sin({0})", "cos": "__builtin_cos({0})",
    "and": "{0} & {1}", "or": "{0} | {1}", "xor": "{0} ^ {1}", "not": "~{0}",
    "shl": "shift_left({0}, {1})", "shr": "shift_right({0}, {1})", "prmt": "permute({0}, {1}, {2})",
    "popc": "__builtin_popcountll({0})", "clz": "leading_zeros({0})", "brev": "reversed({0})",
    "bfe": "extract({0}, {1}, {2})", "bfi": "insert({0}, {1}, {2}, {3})",
}  # fmt: skip
_PLAIN = {"rn", "lo", "hi", "wide", "cc", "ftz", "sat", "approx", "full"}  # the modifiers that `_compute` knows
_FLOPS = {"add": 1, "sub": 1, "mul": 1, "mad": 2, "fma": 2}
_DIRECTED = {"rz": "FE_TOWARDZERO", "rm": "FE_DOWNWARD", "rp": "FE_UPWARD"}
_WHOLE = {"rni": "rint", "rzi": "trunc", "rmi": "floor", "rpi": "ceil"}
_COMPARISONS = {
    "eq": "{0} == {1}", "ne": "({0} < {1} || {0} > {1})", "lt": "{0} < {1}", "le": "{0} <= {1}",
    "gt": "{0} > {1}", "ge": "{0} >= {1}", "lo": "{0} < {1}", "ls": "{0} <= {1}", "hi": "{0} > {1}",
    "hs": "{0} >= {1}", "equ": "!({0} < {1} || {0} > {1})", "neu": "{0} != {1}", "ltu": "!({0} >= {1})",
    "leu": "!({0} > {1})", "gtu": "!({0} <= {1})", "geu": "!({0} < {1})",
    "num": "({0} == {0} && {1} == {1})", "nan": "({0} != {0} || {1} != {1})",
}  # fmt: skip
_ATOMICS = {name: _FORMULAS[name] for name in ("add", "min", "max", "and", "or", "xor")} | {
    "exch": "{1}",
    "cas": "{0} == {1} ? {2} : {0}",
}
_VOTES = {"ballot": "t.ballot", "any": "t.ballot != 0", "all": "t.ballot == t.mask"}
_SPECIAL = {"%laneid": "t.lane", "WARP_SZ": "32", "%lanemask_lt": "(1u << t.lane) - 1"} | {
    f"%{name}.{axis}": f"t.{name}[{i}]" for name in ("tid", "ntid", "ctaid", "nctaid") for i, axis in enumerate("xyz")
}


def identifier(name: str) -> str:
    return "v_" + name.replace("%", "$")


def literal(text: str) -> str:
    if text[:2].lower() in ("0f", "0d"):
        return f"as<{'f32' if text[1] in 'fF' else 'f64'}>(0x{text[2:]}ull)"
    return f"{int(text.rstrip('U'), 0) % 2**64}ull"


def suspends(instruction: Instruction) -> bool:
    return instruction.opcode in ("bar", "barrier", "shfl", "vote")


class Statement:
    """`names` gives the C++ for each register, and for the address of each other variable."""

    def __init__(self, instruction: Instruction, names: Mapping[str, str]) -> None:
        self._names, self._guard, self._opcode = names, instruction.guard, instruction.opcode
        self._modifiers, self._operands = instruction.modifiers, instruction.operands
        self._types = [word for word in self._modifiers if re.fullmatch(r"pred|[busf]\d+", word)]
        self._flags = [word for word in self._modifiers if word not in self._types]
        self._type = self._types[-1] if self._types else ""

    def code(self) -> str:
        try:
            code = getattr(self, f"_op_{self._opcode}", self._compute)()
        except (LookupError, ValueError):
            words = ".".join((self._opcode, *self._modifiers))
            raise NotImplementedError(f"PTX instruction {words} {', '.join(self._operands)}") from None
        return f"if ({self._read(self._guard, 'pred')}) {{ {code} }}" if self._guard else f"{{ {code} }}"

    def _read(self, operand: str, type_: str) -> str:
        if operand.startswith("!"):
            return "!" + self._read(operand[1:], type_)
        return f"as<{type_}>({self._names.get(operand) or _SPECIAL.get(operand) or literal(operand)})"

    def _write(self, operand: str, type_: str, value: str) -> str:
        return "" if operand == "_" else f"put({self._names[operand]}, {type_}({value}));"

    def _sources(self, first: int = 1) -> list[str]:
        return [self._read(operand, self._type) for operand in self._operands[first:]]

    def _result(self, value: str, type_: str = "") -> str:
        type_ = type_ or self._type
        if "ftz" in self._flags and type_ == "f32":
            value = f"flushed({value})"
        if "sat" in self._flags:
            if type_[0] != "f":
                raise ValueError
            value = f"least<{type_}>(most<{type_}>({value}, 0), 1)"
        return self._write(self._operands[0], type_, value)

    def _flag(self, choices: Mapping[str, str]) -> str:
        return "".join(choices[flag] for flag in self._flags if flag in choices)

    def _rounded(self, formula: str, sources: list[str], type_: str) -> str:
        if not (mode := self._flag(_DIRECTED)):
            return formula.format(*sources)
        names = "abc"[: len(sources)]
        function = f"[]({', '.join('auto ' + name for name in names)}) {{ return {type_}({formula.format(*names)}); }}"
        return f"rounded({mode}, {function}, {', '.join(sources)})"

    # Arithmetic

    def _compute(self) -> str:
        opcode, type_, sources = self._opcode, self._type, self._sources()
        if not _PLAIN.union(_DIRECTED).issuperset(self._flags):
            raise ValueError
        if opcode in ("shl", "shr"):
            sources[1] = self._read(self._operands[2], "u32")
        if "wide" in self._flags:
            type_ = f"{type_[0]}{2 * width(type_)}"
            sources = [f"{type_}({each})" for each in sources[:2]] + [self._read(c, type_) for c in self._operands[3:]]
        if "hi" in self._flags:
            sources[:2] = f"high({sources[0]}, {sources[1]})", "1"
        if "cc" in self._flags or opcode in ("addc", "subc", "madc"):
            terms = [f"{sources[0]} * {sources[1]}", sources[2]] if opcode.startswith("mad") else sources
            carry, sign = "t.carry" if opcode.endswith("c") else "0", -1 if opcode.startswith("sub") else 1
            out = "&t.carry" if "cc" in self._flags else "nullptr"
            return self._result(f"carried<u{width(type_)}>({', '.join(terms)}, {carry}, {sign}, {out})")
        formula = "!{0}" if (opcode, type_) == ("not", "pred") else _FORMULAS[opcode]
        metered = f"count_flops({_FLOPS[opcode]});" if type_[0] == "f" and opcode in _FLOPS else ""
        return metered + self._result(self._rounded(formula, sources, type_), type_)

    def _op_shf(self) -> str:
        low, high, count = self._sources()
        count = f"least({count}, 32u)" if "clamp" in self._flags else f"{count} % 32"
        both = f"(u64({high}) << 32 | {low})"
        return self._result(f"{both} << {count} >> 32" if "l" in self._flags else f"{both} >> {count}")

    def _op_setp(self) -> str:
        test = _COMPARISONS[self._flags[0]].format(*self._sources()[:2])
        if len(self._operands) == 4:
            test = self._flag(_FORMULAS).format(f"({test})", self._read(self._operands[3], "pred"))
        return self._result(test, "pred")

    def _op_testp(self) -> str:
        name = {"finite": "isfinite", "infinite": "isinf", "notanumber": "isnan"}[self._flags[0]]
        return self._result(f"__builtin_{name}({self._sources()[0]})", "pred")

    def _op_cvt(self) -> str:
        (target, _), (value,) = self._types, self._sources()
        if whole := self._flag(_WHOLE):
            value = f"__builtin_{whole}({value})"
            return self._result(value if target[0] == "f" else f"clamped<{target}>({value})", target)
        return self._result(self._rounded("{0}", [value], target), target)

    def _op_mov(self) -> str:
        targets, sources = map(items, self._operands)
        if len(targets) == len(sources) == 1:
            return self._compute()
        bits = width(self._type) // max(len(targets), len(sources))
        if len(sources) > 1:
            parts = (f"u64({self._read(part, f'u{bits}')}) << {i * bits}" for i, part in enumerate(sources))
            return self._result(" | ".join(parts))
        whole = self._sources()[0]
        return "".join(self._write(part, f"u{bits}", f"{whole} >> {i * bits}") for i, part in enumerate(targets))

    # Memory. A shared address is an offset; every other is the host's own.

    def _pointer(self, operand: str, count: int = 1) -> str:
        base, _, offset = operand.strip("[]").replace(" ", "").partition("+")
        address = f"{self._read(base, 'u64')} + {literal(offset or '0')}"
        if "shared" in self._flags:
            address = f"t.in_shared({address}, {count * width(self._type) // 8})"
        metered = f"count_access(p, {count} * sizeof *p, {int(self._opcode == 'st')});"
        on_chip = {"shared", "param", "local", "const"}.intersection(self._flags)
        return f"auto *p = aligned<{self._type}, {count}>({address});" + metered * (not on_chip)

    def _op_ld(self) -> str:
        targets = items(self._operands[0])
        loads = (self._write(target, self._type, f"p[{i}]") for i, target in enumerate(targets))
        return self._pointer(self._operands[1], len(targets)) + "".join(loads)

    def _op_st(self) -> str:
        sources = items(self._operands[1])
        stores = (f"p[{i}] = {self._read(source, self._type)};" for i, source in enumerate(sources))
        return self._pointer(self._operands[0], len(sources)) + "".join(stores)

    def _op_atom(self) -> str:
        at = int(self._opcode == "atom")  # `red` has no result
        if not (formula := self._flag(_ATOMICS)):
            raise ValueError
        update = f"auto old = *p; *p = {formula.format('old', *self._sources(at + 1))};"
        return self._pointer(self._operands[at]) + update + (self._result("old") if at else "")

    def _op_cvta(self) -> str:
        shift = f" {'-' if 'to' in self._flags else '+'} u64(t.shared)" if "shared" in self._flags else ""
        return self._result(self._sources()[0] + shift)

    def _op_membar(self) -> str:
        return ""

    _op_ldu, _op_red, _op_fence = _op_ld, _op_atom, _op_membar

    # Control

    def _op_bra(self) -> str:
        return f"goto {identifier(self._operands[0])};"

    def _op_ret(self) -> str:
        return "return;"

    def _op_trap(self) -> str:
        return "fail(LAUNCH_FAILED);"

    def _op_call(self) -> str:
        (name,) = (operand for operand in self._operands if operand[0] != "(")
        if name == "__assertfail":
            return "fail(ASSERTION);"
        arguments = [self._names[each] for operand in self._operands if operand != name for each in items(operand)]
        return f"{self._names[name]}({', '.join(['t', *arguments])});"

    def _op_bar(self) -> str:
        if self._flags == ["warp", "sync"]:
            return f"t.meet_warp({self._read(self._operands[0], 'u32')}, 0, t.lane); {SUSPEND}"
        if self._flags[0] != "sync" or self._operands != ("0",):
            raise ValueError
        return f"t.state = AT_BARRIER; {SUSPEND}"

    _op_barrier = _op_bar

    def _op_shfl(self) -> str:
        (value, lane, bounds, mask), (target, _, found) = self._sources(), self._operands[0].partition("|")
        meet = f"t.meet_warp({mask}, {value}, t.source_lane({self._flags[1].upper()}, {lane}, {bounds})); {SUSPEND}"
        return meet + self._write(target, "u32", "t.received") + self._write(found or "_", "pred", "t.found")

    def _op_vote(self) -> str:
        meet = f"t.meet_warp({self._read(self._operands[2], 'u32')}, {self._read(self._operands[1], 'pred')}, t.lane);"
        return meet + SUSPEND + self._result(_VOTES[self._flags[1]])
