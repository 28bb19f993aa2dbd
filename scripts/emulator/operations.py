"""What each PTX instruction means, as C++ for machine.h. NVIDIA's PTX ISA manual defines them."""

import re
from collections.abc import Sequence

_TYPE = re.compile(r"[bsuf](8|16|32|64)|pred")
_SPACES = ("global", "shared", "local", "param")
# Of one thread's sources a, b, c, d. T is the instruction's type, U its unsigned twin and Wide twice as wide.
_INTEGER = {
    "mov": "a",
    "add": "U(a) + U(b)",
    "sub": "U(a) - U(b)",
    "neg": "U(0) - U(a)",
    "abs": "a < 0 ? U(0) - U(a) : U(a)",
    "min": "a < b ? a : b",
    "max": "a < b ? b : a",
    "min.relu": "std::max<T>(std::min(a, b), 0)",
    "max.relu": "std::max<T>(std::max(a, b), 0)",
    "mul.lo": "U(a) * U(b)",
    "mul.hi": "Wide(a) * Wide(b) >> 8 * sizeof(T)",
    "mul.wide": "Wide(a) * Wide(b)",
    "mad.lo": "U(a) * U(b) + U(c)",
    "mad.wide": "Wide(a) * Wide(b) + c",
    "div": "a / nonzero(b)",
    "rem": "a % nonzero(b)",
    "and": "a & b",
    "or": "a | b",
    "xor": "a ^ b",
    "not": "sizeof(T) == 1 ? T(!a) : T(~U(a))",
    "shl": "b < 8 * sizeof(T) ? U(a) << b : 0",
    "shr": "b < 8 * sizeof(T) ? a >> b : a < 0 ? -1 : 0",
    "shf.l.wrap": "(u64(b) << 32 | a) << (c & 31) >> 32",
    "shf.r.wrap": "(u64(b) << 32 | a) >> (c & 31)",
    "selp": "c ? a : b",
    "clz": "8 * sizeof(T) - bit_length(a)",
    "popc": "__builtin_popcountll(a)",
    "brev": "reversed(a)",
    "bfind": "bit_length(a) - 1",
    "bfind.shiftamt": "a ? 8 * sizeof(T) - bit_length(a) : ~0u",
    "bfe": "bit_field(a, b & 255, c & 255)",
    "bfi": "with_bit_field(a, b, c & 255, d & 255)",
    "prmt": "permuted(a, b, c)",
}
_FLOATING = {
    "mov": "a",
    "selp": "c ? a : b",
    "add": "a + b",
    "sub": "a - b",
    "mul": "a * b",
    "div": "a / b",
    "rcp": "1 / a",
    "sqrt": "std::sqrt(a)",
    "neg": "-a",
    "abs": "std::abs(a)",
    "min": "std::fmin(a, b)",
    "max": "std::fmax(a, b)",
}
_COMPARISONS = {
    "eq": "a == b",
    "ne": "a < b || b < a",
    "lt": "a < b",
    "le": "a <= b",
    "gt": "a > b",
    "ge": "a >= b",
}
_COMPARISONS |= {f"{name}u": f"a != a || b != b || {test}" for name, test in _COMPARISONS.items()}
_COMPARISONS |= {"lo": "a < b", "ls": "a <= b", "hi": "a > b", "hs": "a >= b", "nan": "a != a || b != b"}
# The sources that are not of the instruction's type.
_COUNTS = {"shl": "b", "shr": "b", "bfe": "bc", "bfi": "cd", "selp": "c"}
_COLLECTIVES = {
    "bar.warp.sync": "",
    "shfl.sync.bfly.b32": "shuffle(in, mask, true);",
    "shfl.sync.idx.b32": "shuffle(in, mask, false);",
    "vote.sync.ballot.b32": "vote(in, mask, false);",
    "vote.sync.any.pred": "vote(in, mask, true);",
}


def is_collective(opcode: str) -> bool:
    """Whether threads meet here. The last operand names them."""
    return opcode in _COLLECTIVES


def statements(opcode: str, widths: Sequence[int]) -> str:
    """The body of a function of `in` and `mask`. `widths` are those of the operands' registers: 32 or 64."""
    if is_collective(opcode):
        return _COLLECTIVES[opcode]
    name, *parts = opcode.split(".")
    types = [_cpp_type(part) for part in parts if _TYPE.fullmatch(part)]
    modifiers = [part for part in parts if not _TYPE.fullmatch(part)]
    registers = " ".join(f"u{width}* r{n} = lanes<u{width}>(in, {n});" for n, width in enumerate(widths))
    if name in ("ld", "st"):
        return registers + _access(name, modifiers, types[0], len(widths) - 1)
    return f"{registers} each(mask, [=](int lane) {{ {_per_thread(name, modifiers, types, widths)} }});"


def _cpp_type(name: str) -> str:
    return {"pred": "bool", "f32": "float", "f64": "double"}.get(name, name.replace("b", "u"))


def _access(name: str, modifiers: list[str], kind: str, count: int) -> str:
    """The address is operand 0."""
    space = next((each for each in modifiers if each in _SPACES), "generic").upper()
    step = (
        "put(r{0}[lane], fetch<{1}>(at, {2}));" if name == "ld" else "store_at(at, {2}, as<{1}>(r{0}[lane]));"
    )
    moves = " ".join(step.format(n + 1, kind, n) for n in range(count))
    return f"access<{space}, {count} * sizeof({kind})>(in, mask, r0, [=](int lane, u8* at) {{ {moves} }});"


def _per_thread(name: str, modifiers: list[str], types: list[str], widths: Sequence[int]) -> str:
    kind, sources = types[-1], "abcd"[: len(widths) - 1]
    if name in ("pack", "unpack"):
        bits = int(kind[1:]) // len(sources)
        if name == "unpack":
            last = len(sources)
            return " ".join(f"put(r{n}[lane], u{bits}(r{last}[lane] >> {bits * n}));" for n in range(last))
        pieces = (f"{kind}(u{bits}(r{n + 1}[lane])) << {bits * n}" for n in range(len(sources)))
        return f"put(r0[lane], {' | '.join(pieces)});"
    flush = "flushed" if "ftz" in modifiers else ""
    key = ".".join([name, *(each for each in modifiers if each not in ("rn", "ftz"))])
    kinds = dict.fromkeys(sources, kind) | dict.fromkeys(_COUNTS.get(name, ""), "u32")
    result = "Wide" if "wide" in modifiers else "T"
    if key == "mad.wide":
        kinds["c"] = "Wide"
    if name == "setp" and key[5:] in _COMPARISONS:
        result, expression = "bool", _COMPARISONS[key[5:]]
    elif key in ("cvt", "cvt.rzi"):
        result, expression = types[0], f"saturated<{types[0]}>(a)" if "rzi" in modifiers else "a"
    elif name == "cvta":
        expression = f"a {'-' if 'to' in modifiers else '+'} window({modifiers[-1].upper()})"
    elif name == "dp2a":
        expression = f"two_products<{types[0]}, {types[1]}>(a, b >> {16 * ('hi' in modifiers)}) + c"
    elif key in (table := _FLOATING if kind in ("float", "double") else _INTEGER):
        expression = table[key]
    else:
        raise NotImplementedError(f"The emulator lacks {key} of {kind}: add it to {__file__}.")
    reads = (f"const auto {a} = {flush}(as<{kinds[a]}>(r{n + 1}[lane]));" for n, a in enumerate(sources))
    names = f"using T = {kind}; using U = Unsigned<T>; using Wide = Wider<T>;"
    return f"{names} {' '.join(reads)} put(r0[lane], {flush}({result}({expression})));"
