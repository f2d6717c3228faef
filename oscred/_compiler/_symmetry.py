"""Prove from the program of the forces that turning every phase turns the motion with it.

Turning all phases by θ multiplies Z_n by e^{inθ}: Z_n has charge n. Charges are followed through
each operation. The model is symmetric if ω has charge 0 and h has charge 1. An auxiliary
variable and its rate must have the same charge. The proof holds for all times and parameter
values, and an operation that it does not know makes it fail safely.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from jax.extend.core import JaxprEqn
from jax.typing import ArrayLike

from oscred._compiler._jaxprs import interpret, parameters_key
from oscred._compiler._staging import Staged

_LINEAR = {
    *("add", "add_any", "sub", "neg", "reduce_sum", "cumsum", "concatenate", "stack", "pad"),
    *("broadcast_in_dim", "reshape", "squeeze", "slice", "rev", "transpose", "unstack", "copy"),
    "fft",
}


@dataclass(eq=False)
class _Value:
    """`charge` is None if unknown. A real or imaginary part remembers its `source`."""

    charge: int | None
    is_zero: bool = False
    source: "_Value | None" = None
    part: str = ""


def has_charges(function: Staged, arguments: Sequence[int], results: Sequence[int]) -> bool:
    """Whether the results have these charges, given those of the leaves of the arguments."""
    jaxpr, charges = function.program.jaxpr, [*[0] * len(function.constants), *arguments]
    # What is computed alike is one object, so that the two parts of a number can be matched.
    known: dict[Hashable, _Value] = {}

    def constant(number: ArrayLike) -> _Value:
        value = _Value(0, is_zero=not np.any(number))
        return value if np.ndim(number) else known.setdefault(np.asarray(number).item(), value)

    def apply(eqn: JaxprEqn, operands: list[_Value]) -> list[_Value]:
        key = eqn.primitive, *operands, parameters_key(eqn)
        value = _of_parts(eqn.primitive.name, operands, known) or _apply(eqn, operands)
        if len(eqn.outvars) == 1:
            return [known.setdefault(key, value)]
        return [_Value(value.charge, value.is_zero) for _ in eqn.outvars]

    values = interpret(jaxpr, [*map(_Value, charges)], apply, constant)
    return all(x.is_zero or x.charge == charge for x, charge in zip(values, results, strict=True))


def _of_parts(name: str, operands: list[_Value], known: dict[Hashable, _Value]) -> _Value | None:
    """From jax 0.12 on, a real number acts on the two parts of a complex one separately."""
    if name == "complex" and [x.part for x in operands] == ["re", "im"]:
        return operands[0].source if operands[0].source is operands[1].source else None
    if name not in ("add", "sub", "mul", "div"):
        return None
    commutes = name in ("add", "mul")
    for part, other in [operands, operands[::-1]] if commutes else [operands]:
        if part.source and part.part in ("re", "im") and other.charge == 0:
            if name in ("add", "sub"):
                return part if other.is_zero else None
            scaled = known.setdefault((name, part.source, other), _Value(part.source.charge))
            return _Value(None, source=scaled, part=part.part)
    return None


def _apply(eqn: JaxprEqn, operands: list[_Value]) -> _Value:
    """The charge of an operation's result: charges add in a product, and must agree in a sum."""
    name = eqn.primitive.name
    if not operands:
        return _Value(0)
    first, last = operands[0], operands[-1]
    if name == "convert_element_type" and np.dtype(eqn.params["new_dtype"]).kind == "c":
        return _Value(first.charge, first.is_zero)
    # The parts of z have no charge, but the sum of their squares is |z|², of charge 0.
    if name == "add" and first.source is last.source and {first.part, last.part} == {"re²", "im²"}:
        return _Value(0)
    if first.source and _squares(eqn, operands):
        return _Value(None, source=first.source, part=first.part + "²")
    charges: list[Any] = [operand.charge for operand in operands]
    if None in charges:
        return _Value(None)
    if name in _LINEAR:
        return _common(operands)
    # The second operand of these is an index.
    if name in ("gather", "scatter-add") and operands[1].charge == 0:
        return _common([first, *operands[2:]])
    if name == "select_n" and first.charge == 0:
        return _common(operands[1:])
    if not any(charges):
        return _Value(0)
    match name:
        case "mul" | "dot_general":
            return _Value(charges[0] + charges[1])
        case "div":
            return _Value(charges[0] - charges[1])
        case "integer_pow" | "square":
            return _Value(charges[0] * eqn.params.get("y", 2))
        case "conj":
            return _Value(-charges[0])
        case "abs":
            return _Value(0)
        case "real" | "imag":
            return _Value(None, source=first, part=name[:2])
        case _:
            return _Value(None)


def _squares(eqn: JaxprEqn, operands: list[_Value]) -> bool:
    name, first, last = eqn.primitive.name, operands[0], operands[-1]
    if name == "mul":
        return first.source is last.source and first.part == last.part
    return name == "square" or (name == "integer_pow" and eqn.params["y"] == 2)


def _common(operands: list[_Value]) -> _Value:
    """The charge of a sum or a selection. Zero has every charge."""
    charges = {operand.charge for operand in operands if not operand.is_zero}
    if not charges:
        return _Value(0, is_zero=True)
    return _Value(charges.pop() if len(charges) == 1 else None)
