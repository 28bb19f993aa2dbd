"""Translates PTX to a table of instructions for machine.h, and each kind of instruction to a C++ function.

Nothing in the kernels is recursive, so every function's registers, parameters and stack have a fixed place.
"""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from emulator.operations import is_collective, statements
from gpucompat.arrays import Array

# These mirror machine.h.
PLAIN, COLLECTIVE, BRANCH, CALL = range(4)
INSTRUCTION = np.dtype(
    [
        (name, np.int32)
        for name in ("kind", "operation", "guard", "negated", "target", "rejoin", "line", "count")
    ]
    + [("operands", np.int32, 6), ("offset", np.int64), ("last_region", np.int64)]
)
_SPECIAL_REGISTERS = ("%tid.x", "%ctaid.x", "%ctaid.y", "%tid.y")
# Between any two variables, so that an overrun shows.
_GAP = 64

_FUNCTION = re.compile(
    r"\.(?:entry|func)\s*(?:\(([^)]*)\))?\s*(\w+)\s*\(([^)]*)\)[^{;]*\{(.*?)\n\}(?=\n\s*\n|\s*\Z)", re.DOTALL
)
_VARIABLE = re.compile(
    r"\.(\w+)\s+(?:\.(?:align \d+|ptr)\s+)*\.[bsuf](\d+)\s+(?:\.(?:align \d+|ptr)\s+)*([\w$]+)(?:\[(\d*)\])?"
)
_STATEMENT = re.compile(r"[\s{}]*(?:([\w$]+):|([^;]*);)")


@dataclass
class Space:
    """Shared or per-thread memory. Only the bytes of variables may be touched."""

    is_valid: bytearray = field(default_factory=lambda: bytearray(_GAP))

    def reserve(self, size: int) -> int:
        start = len(self.is_valid)
        self.is_valid += b"\1" * size + bytes(_GAP + -size % _GAP)
        return start


@dataclass
class Function:
    # The addresses of its result, if it has one, and of its parameters.
    slots: list[int]
    start: int = 0
    end: int = 0


class Program:
    def __init__(self, ptx: str) -> None:
        self.shared, self.local = Space(), Space()
        # Initialised global variables.
        self.tables: list[Array] = []
        self.functions: dict[str, Function] = {}
        # The register file: 32 lanes of 32 bits in each row, and two rows for a wide register.
        self._rows: list[bytes] = []
        self._operations: dict[tuple[str, tuple[int, ...]], int] = {}
        self._code: list[dict[str, Any]] = []
        self._constants: dict[int, int] = {}
        self._addresses: dict[str, int] = {}
        self._specials = {name: (self._new_register(32), 32) for name in _SPECIAL_REGISTERS}
        self._translate(re.sub(r"//.*", "", re.sub(r"^\}$", "}\n", ptx, flags=re.MULTILINE)))
        self.registers = np.frombuffer(b"".join(self._rows), np.uint32).copy()
        self.code = np.zeros(len(self._code), INSTRUCTION)
        for name in INSTRUCTION.names or ():
            self.code[name] = [row.get(name, [0] * 6 if name == "operands" else 0) for row in self._code]

    @property
    def cpp(self) -> str:
        bodies = [statements(*operation) for operation in self._operations]
        functions = ",\n".join(f"[](Instruction& in, Mask mask) {{ {body} }}" for body in bodies)
        return f'#include "machine.h"\nconst Operation OPERATIONS[] = {{\n{functions}}};\n'

    def _translate(self, ptx: str) -> None:
        for line in re.findall(r"^\s*(?:\.extern )?(\.(?:global|shared) .*);", ptx, re.MULTILINE):
            self._declare(line)
        found = list(_FUNCTION.finditer(ptx))
        for result, name, parameters, _ in (each.groups("") for each in found):
            declared = [each for each in (result, *parameters.split(",")) if each.strip()]
            self.functions[name] = Function([self._declare(each, name) for each in declared])
        # The shared memory that a launch asks for comes last.
        for name in re.findall(r"\.extern \.shared .* (\w+)\[\]", ptx):
            self._addresses[name] = len(self.shared.is_valid)
        for each in found:
            self._translate_function(each[2], each[4], ptx.count("\n", 0, each.start(4)) + 1)
        for row in self._code:
            if row["kind"] == CALL:
                row["target"], row["rejoin"] = row["callee"].start, row["callee"].end

    def _declare(self, text: str, scope: str = "") -> int:
        found = _VARIABLE.search(text)
        assert found, text
        space, bits, name, length = found.groups()
        size = int(bits) // 8 * (1 if length is None else int(length or 0))
        if space == "global":
            # NVRTC also defines every constant, but uses only tables. It lists their bytes, unless all are 0.
            if length is None:
                return 0
            values = [int(each) for each in text.partition("{")[2].rstrip("}").split(",") if each]
            self.tables.append(
                np.pad(np.array(values, f"u{int(bits) // 8}").view(np.uint8), (0, size))[:size]
            )
            address = self.tables[-1].ctypes.data
        else:
            address = (self.shared if space == "shared" else self.local).reserve(size)
        self._addresses[scope + name] = address
        return address

    def _translate_function(self, name: str, body: str, line: int) -> None:
        function = self.functions[name]
        function.start = len(self._code)
        scope = _Scope(name, dict(self._specials))
        labels: dict[str, int] = {}
        parsed = list(_STATEMENT.finditer(body))
        # A call's arguments are stored straight into the callee's parameters, so each needs its call first.
        calls = [re.findall(r"[\w$]+", each[2])[1:] for each in parsed if re.match(r"call\b", each[2] or "")]
        for found in parsed:
            label, text = found.groups("")
            line += found[0].count("\n")
            if label:
                labels[label] = len(self._code)
            elif text.startswith(".reg"):
                self._declare_registers(text, scope)
            elif text.startswith(".local"):
                self._declare(text, name)
            elif text.startswith(".param"):
                words = [each for each in calls[0] if each != "uni"]
                callee = next(each for each in words if each in self.functions)
                words.remove(callee)
                own = re.findall(r"[\w$]+", re.sub(r"\[.*", "", text))[-1]
                self._addresses[name + own] = self.functions[callee].slots[words.index(own)]
            elif text and not text.startswith("."):
                self._code.append(self._instruction(text, scope) | {"line": line})
                if self._code[-1]["kind"] == CALL:
                    calls.pop(0)
        function.end = len(self._code)
        rows = self._code[function.start :]
        for row in rows:
            if row["kind"] == BRANCH:
                row["target"] = labels[row["label"]] if row["label"] else function.end
        _find_rejoins(rows, function.start)

    def _declare_registers(self, text: str, scope: "_Scope") -> None:
        _, kind, *names = text.replace(",", " ").split()
        width = 64 if kind.endswith("64") else 32
        for name in names:
            stem, _, count = name.rstrip(">").partition("<")
            for each in [f"{stem}{n}" for n in range(int(count))] if count else [stem]:
                scope.registers[each] = self._new_register(width), width

    def _instruction(self, text: str, scope: "_Scope") -> dict[str, Any]:
        found = re.fullmatch(r"(?:@(!?)(\S+)\s+)?([\w.:]+)\s*(.*)", text, re.DOTALL)
        assert found, text
        negated, guard, opcode, rest = found.groups("")
        row: dict[str, Any] = {"guard": scope.registers[guard][0] if guard else -1, "negated": bool(negated)}
        name = opcode.split(".")[0]
        if name in ("bra", "ret"):
            return row | {"kind": BRANCH, "label": rest.strip()}
        if name == "call":
            callee = next(each for each in re.findall(r"[\w$]+", rest) if each in self.functions)
            return row | {"kind": CALL, "callee": self.functions[callee]}
        if name == "mov" and "{" in rest:
            opcode = opcode.replace("mov", "unpack" if rest.startswith("{") else "pack")
        if address := re.search(r"\[([^]+]+)\+?(-?\d*)\]", rest):
            row["offset"], rest = int(address[2] or 0), f"{address[1]}, {rest.replace(address[0], '')}"
        # A shuffle's second result tells whether its source was in range, which no kernel asks.
        words = re.findall(r"[^\s,{}]+", re.sub(r"\|%\w+", "", rest) if name == "shfl" else rest)
        is_wide = "64" in opcode or ".wide" in opcode or bool(address)
        operands = [self._operand(word, scope, 64 if is_wide else 32) for word in words]
        key = opcode, tuple(width for _, width in operands)
        return row | {
            "kind": COLLECTIVE if is_collective(opcode) else PLAIN,
            "operation": self._operations.setdefault(key, len(self._operations)),
            "count": len(operands),
            "operands": [place for place, _ in operands] + [0] * (6 - len(operands)),
        }

    def _operand(self, word: str, scope: "_Scope", width: int) -> tuple[int, int]:
        """Its register and that register's width. A constant gets a register that holds it."""
        if word in scope.registers:
            return scope.registers[word]
        if word == "_":
            return self._new_register(width), width
        if word[:2] in ("0f", "0d"):
            value = int(word[2:], 16)
        elif word[0] in "-0123456789":
            value = int(word.rstrip("U"), 0)
        else:
            value = self._addresses.get(scope.name + word) or self._addresses[word]
        value %= 1 << width
        if (key := value << 1 | (width == 64)) not in self._constants:
            self._constants[key] = self._new_register(width, value)
        return self._constants[key], width

    def _new_register(self, width: int, value: int = 0x5B5B5B5B) -> int:
        self._rows += [value.to_bytes(width // 8, "little") * (1024 // width)] * (width // 32)
        return len(self._rows) - width // 32


@dataclass
class _Scope:
    name: str
    registers: dict[str, tuple[int, int]]


def _find_rejoins(rows: list[dict[str, Any]], start: int) -> None:
    """Threads that part at a branch meet again at its immediate post-dominator."""
    end = len(rows)
    successors = [
        [row["target"] - start] + [n + 1] * (row["guard"] >= 0) if row["kind"] == BRANCH else [n + 1]
        for n, row in enumerate(rows)
    ]
    # Sets of instructions as bits: those that every path from each one passes.
    passed, changed = [-1] * end + [1 << end], True
    while changed:
        changed = False
        for n in reversed(range(end)):
            common = passed[successors[n][0]] & passed[successors[n][-1]] | 1 << n
            changed, passed[n] = changed or common != passed[n], common
    by_set = {bits: n for n, bits in enumerate(passed)}
    for n, row in enumerate(rows):
        if row["kind"] == BRANCH:
            row["rejoin"] = start + by_set[passed[n] & ~(1 << n)]
