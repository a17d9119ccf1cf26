"""Step one thread through a kernel's PTX, counting its FP64 instructions.

Only the instructions that the kernels compile to are known; any other raises KeyError.
"""

import math
import operator
import re
import struct
from collections.abc import Callable
from typing import Any

import numpy as np

OPERATIONS: dict[str, Callable[..., Any]] = {
    **{
        name: getattr(operator, name)
        for name in ("add", "sub", "mul", "neg", "xor", "eq", "ne", "lt", "le", "gt", "ge")
    },
    "and": operator.and_,
    "or": operator.or_,
    "not": operator.invert,
    "shl": operator.lshift,
    "shr": operator.rshift,
    "min": min,
    "max": max,
    "div": lambda a, b: a // b if isinstance(a, int) else a / b if b else math.inf,
    "sqrt": math.sqrt,
    "abs": abs,
    "rem": operator.mod,
    "rcp": lambda a: 1 / a,
    "mad": lambda a, b, c: a * b + c,
    "fma": lambda a, b, c: float(np.longdouble(a) * b + c),
}
COPIES = ("mov", "cvta", "selp", "ld", "st")  # these use no FP64 unit, whatever their type


def decoded(bits: int, kind: str) -> Any:
    if kind == "f64":
        return struct.unpack("d", struct.pack("Q", bits % 2**64))[0]
    if kind == "f32":
        return struct.unpack("f", struct.pack("I", bits % 2**32))[0]
    width = 1 if kind == "pred" else int(kind[1:])
    bits %= 1 << width
    return bits - (1 << width) if kind[0] == "s" and bits >> (width - 1) else bits


def encoded(value: Any, kind: str) -> int:
    if not isinstance(value, float):
        return int(value) % 2**64
    return int(np.float32(value).view(np.uint32) if kind == "f32" else np.float64(value).view(np.uint64))


class Thread:
    """Thread 0 of block 0."""

    def __init__(self, ptx: str, entry: str) -> None:
        self.entry, self.fp64 = entry, 0
        self.memory = bytearray(8)
        self.labels: dict[str, int] = {}
        self.code: list[tuple[str, list[str], list[str]]] = []
        for line in ptx.partition(f".entry {entry}(")[2].partition("\n{")[2].partition("\n}")[0].splitlines():
            if label := re.match(r"(\$\w+):", line):
                self.labels[label[1]] = len(self.code)
            elif found := re.match(r"\s+(?:@(\S+) )?([a-z][\w.]*)\s*(.*);", line):
                self.code.append((found[1], found[2].split("."), found[3].split(", ")))

    def place(self, values: np.ndarray) -> int:
        self.memory += values.tobytes()
        return len(self.memory) - values.nbytes

    def read(self, address: int, kind: str) -> Any:
        return decoded(int.from_bytes(self.memory[address : address + 8], "little"), kind)

    def run(self, *arguments: int) -> None:
        self.registers = {"%tid.x": 0, "%ctaid.x": 0, "%ntid.x": 1, "%nctaid.x": 1}
        self.registers |= {f"[{self.entry}_param_{k}]": value for k, value in enumerate(arguments)}
        position = 0
        while True:
            guard, (name, *modifiers), operands = self.code[position]
            position += 1
            if guard and self._bits(guard.lstrip("!")) % 2 == guard.startswith("!"):
                continue
            if name == "ret":
                return
            if name == "bra":
                position = self.labels[operands[0]]
            elif name == "st":
                address, size = self._address(operands[0]), int(modifiers[-1][1:]) // 8
                self.memory[address : address + size] = self._bits(operands[1]).to_bytes(8, "little")[:size]
            else:
                self.fp64 += "f64" in modifiers and name not in COPIES
                self.registers[operands[0]] = encoded(
                    self._compute(name, modifiers, operands[1:]), modifiers[-1 - (name == "cvt")]
                )

    def _bits(self, operand: str) -> int:
        if operand[0] in "%[t":  # t is the shared tile, which is not used
            return self.registers.get(operand, 0)  # the compiler may copy a register that it never set
        return int(operand[2:], 16) if operand.startswith(("0d", "0f")) else int(operand) % 2**64

    def _address(self, operand: str) -> int:
        address = sum(map(self._bits, operand[1:-1].split("+"))) % 2**64
        if not 0 < address < len(self.memory):
            raise IndexError(f"{self.entry} reached outside its buffers")
        return address

    def _compute(self, name: str, modifiers: list[str], sources: list[str]) -> Any:
        if name == "ld" and modifiers[0] != "param":
            return self.read(self._address(sources[0]), f"u{modifiers[-1][1:]}")
        if name == "selp":
            return self._bits(sources[0 if self._bits(sources[2]) % 2 else 1])
        if name in COPIES:
            return self._bits(sources[0])
        kind = modifiers[-1]
        values = [decoded(self._bits(source), kind) for source in sources]
        if name == "cvt":
            return float(values[0]) if modifiers[-2][0] == "f" else values[0]
        if name == "setp":
            unordered = len(modifiers[0]) == 3 and any(map(math.isnan, values))
            return unordered or OPERATIONS[modifiers[0][:2]](*values)
        if name in ("shl", "shr"):
            values[1] = min(64, decoded(self._bits(sources[1]), "u32"))
        result = OPERATIONS[name](*values)
        return result >> int(kind[1:]) if modifiers[0] == "hi" else result
