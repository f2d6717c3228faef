"""Run, search and compare JAX's traced programs, alike in every supported series of JAX."""

from collections.abc import Callable, Container, Hashable, Iterator, Sequence
from typing import Any

import numpy as np
from jax import Array
from jax.core import eval_jaxpr
from jax.extend.core import Jaxpr, JaxprEqn, Literal, Var, jaxprs_in_params

from oscred._support._types import EitherArray

_CALLS = {
    "jit": "jaxpr",
    **dict.fromkeys(["closed_call", "custom_jvp_call", "custom_vjp_call"], "call_jaxpr"),
}

Atom = Literal | Var  # an operand of an equation


def interpret(
    jaxpr: Jaxpr,
    inputs: Sequence[Any],
    apply: Callable[[JaxprEqn, list[Any]], Sequence[Any]],
    constant: Callable[[Any], Any],
    whole: Container[str] = (),
    typed: bool = False,
) -> list[Any]:
    """Run a jaxpr, and the calls in it, on values of any kind.

    `inputs` holds the values of its constants and arguments, `apply` does one operation, and
    `constant` converts a number that is written into the program. Calls of the functions or
    primitives named in `whole` count as one operation. With `typed`, a number is first made a
    NumPy array of the type that the program gives it.
    """
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], inputs, strict=True))

    def converted(number: Any, atom: Any) -> Any:
        is_numeric = typed and isinstance(atom.aval.dtype, np.dtype)
        return constant(np.asarray(number, atom.aval.dtype) if is_numeric else number)

    def read(atom: Atom) -> Any:
        return converted(atom.val, atom) if isinstance(atom, Literal) else values[atom]

    for eqn in jaxpr.eqns:
        operands = [read(atom) for atom in eqn.invars]
        inner: Any = eqn.params.get(_CALLS.get(eqn.primitive.name, ""))
        if inner is not None and eqn.params.get("name", eqn.primitive.name) not in whole:
            operands = [*map(converted, inner.consts, inner.jaxpr.constvars), *operands]
            results = interpret(inner.jaxpr, operands, apply, constant, whole, typed)
        else:
            results = apply(eqn, operands)
        values.update(zip(eqn.outvars, results, strict=True))
    return [read(atom) for atom in jaxpr.outvars]


def evaluate(jaxpr: Jaxpr, *operands: EitherArray) -> list[Array]:
    """On real JAX values. In later series of JAX, a jaxpr may hold constants of its own."""
    return eval_jaxpr(jaxpr, getattr(jaxpr, "consts", ()), *operands)


def bind(eqn: JaxprEqn, operands: Sequence[Array]) -> list[Array]:
    """Do one operation of a jaxpr on real JAX values."""
    result = eqn.primitive.bind(*operands, **eqn.primitive.get_bind_params(eqn.params))
    return list(result) if eqn.primitive.multiple_results else [result]


def operation_key(eqn: JaxprEqn, name_of: Callable[[Var], Hashable]) -> Hashable:
    """A key that is equal for two operations exactly when they compute the same thing."""
    operands = tuple(_atom_key(atom, name_of) for atom in eqn.invars)
    return eqn.primitive, operands, parameters_key(eqn)


def parameters_key(eqn: JaxprEqn) -> Hashable:
    return tuple((k, v if isinstance(v, Hashable) else id(v)) for k, v in eqn.params.items())


def _atom_key(atom: Atom, name_of: Callable[[Var], Hashable]) -> Hashable:
    if isinstance(atom, Literal):
        return atom.aval, np.asarray(atom.val).tobytes()
    return name_of(atom)


def program_key(jaxpr: Jaxpr) -> Hashable:
    variables = jaxpr.invars + [var for eqn in jaxpr.eqns for var in eqn.outvars]
    number = {var: index for index, var in enumerate(variables)}.__getitem__
    return (
        tuple(var.aval for var in jaxpr.invars),
        tuple(operation_key(eqn, number) for eqn in jaxpr.eqns),
        tuple(_atom_key(atom, number) for atom in jaxpr.outvars),
    )


def inner_programs(eqn: JaxprEqn) -> list[Jaxpr]:
    return list(jaxprs_in_params(eqn.params))


def operations(jaxpr: Jaxpr, sealed: Container[str] = ()) -> Iterator[JaxprEqn]:
    """Every operation at every depth, but for what lies inside the `sealed` primitives."""
    for eqn in jaxpr.eqns:
        yield eqn
        for inner in () if eqn.primitive.name in sealed else inner_programs(eqn):
            yield from operations(inner, sealed)


def numbers_in(jaxpr: Jaxpr) -> Iterator[Any]:
    """The constants of a program and of every program inside it, which its text leaves out."""
    eqns = list(operations(jaxpr))
    programs = [jaxpr, *(inner for eqn in eqns for inner in inner_programs(eqn))]
    atoms = [x for eqn in eqns for x in eqn.invars] + [x for p in programs for x in p.outvars]
    yield from (np.asarray(atom.val) for atom in atoms if isinstance(atom, Literal))
    for value in (value for eqn in eqns for value in eqn.params.values()):
        for part in value if isinstance(value, tuple | list) else [value]:
            yield from getattr(part, "consts", ())


def with_inputs(jaxpr: Jaxpr, inputs: Sequence[Var], **changes: Any) -> Jaxpr:
    """Constants are held as leading inputs, since from jax 0.12 on they need their values."""
    debug_info = jaxpr.debug_info.with_unknown_names()
    return jaxpr.replace(constvars=[], invars=list(inputs), debug_info=debug_info, **changes)
