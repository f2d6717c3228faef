"""Users' functions as pytrees, compared by what they compute.

JAX caches compiled code by the identity of a function. A new lambda therefore compiles again, a
changed global goes unnoticed, and a closed-over tracer leaks. A staged function has none of these
faults: its numbers are leaves, and its operations are the cache key.
"""

from collections.abc import Callable, Container, Hashable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.core import eval_context, eval_jaxpr
from jax.extend.core import Jaxpr, JaxprEqn, Literal, Var, jaxprs_in_params
from jax.interpreters.partial_eval import dce_jaxpr

_CALLS = {"jit": "jaxpr", "closed_call": "call_jaxpr", "custom_jvp_call": "call_jaxpr"}


class Program:
    """A jaxpr and the structure of its result. Equal programs do the same operations."""

    def __init__(self, jaxpr: Jaxpr, result: Any) -> None:
        self.jaxpr = jaxpr
        self.result = result
        self._key = (_fingerprint(jaxpr), result)
        self._hash = hash(self._key)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Program) and self._key == other._key)

    def __repr__(self) -> str:
        return f"<{len(self.jaxpr.eqns)} operations>"


class Staged(eqx.Module):
    """A traced function, callable with arguments shaped like those it was traced on."""

    constants: tuple[Any, ...]
    program: Program = eqx.field(static=True)

    def __call__(self, *args: Any) -> Any:
        flat = eval_jaxpr(self.program.jaxpr, self.constants, *jax.tree.leaves(args))
        return jax.tree.unflatten(self.program.result, flat)

    def reads(self, argument: int) -> bool:
        """Whether the result depends on this leaf of the arguments."""
        jaxpr = self.program.jaxpr
        atoms = [*jaxpr.outvars, *(atom for eqn in jaxpr.eqns for atom in eqn.invars)]
        return any(atom is jaxpr.invars[argument] for atom in atoms)


def stage(function: Callable[..., Any], *args: Any, lift_numbers: bool = False) -> Staged:
    """Trace `function`. With `lift_numbers`, plain floats in it become leaves as well."""
    # The wrapper is new each time, which keeps JAX from reusing an earlier trace.
    closed, shapes = jax.make_jaxpr(lambda *a: function(*a), return_shape=True)(*args)
    jaxpr, constants = closed.jaxpr, list(closed.consts)
    if lift_numbers:
        jaxpr, constants = _lift_numbers(jaxpr, constants)
    count = len(constants)
    inputs = [*jaxpr.constvars, *jaxpr.invars]
    jaxpr, used = dce_jaxpr(
        _with_inputs(jaxpr, [], inputs),
        [True] * len(jaxpr.outvars),
        instantiate=[False] * count + [True] * len(jaxpr.invars),
    )
    kept = tuple(constant for constant, keep in zip(constants, used[:count], strict=True) if keep)
    jaxpr = _with_inputs(jaxpr, jaxpr.invars[: len(kept)], jaxpr.invars[len(kept) :])
    return Staged(kept, Program(jaxpr, jax.tree.structure(shapes)))


def interpret(
    jaxpr: Jaxpr,
    inputs: Sequence[Any],
    apply: Callable[[JaxprEqn, list[Any]], Sequence[Any]],
    constant: Callable[[Any], Any],
    whole: Container[str] = (),
) -> list[Any]:
    """Run a jaxpr, and the calls in it, on values of any kind.

    `inputs` holds the values of its constants and arguments, `apply` does one operation, and
    `constant` converts a number that is written into the program. Calls of the functions named in
    `whole` count as one operation.
    """
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], inputs, strict=True))

    def read(atom: Any) -> Any:
        return constant(atom.val) if isinstance(atom, Literal) else values[atom]

    for eqn in jaxpr.eqns:
        operands = [read(atom) for atom in eqn.invars]
        if eqn.primitive.name in _CALLS and eqn.params.get("name", "") not in whole:
            inner = eqn.params[_CALLS[eqn.primitive.name]]
            operands = [*map(constant, inner.consts), *operands]
            results = interpret(inner.jaxpr, operands, apply, constant, whole)
        else:
            results = apply(eqn, operands)
        values.update(zip(eqn.outvars, results, strict=True))
    return [read(atom) for atom in jaxpr.outvars]


def bind(eqn: JaxprEqn, operands: Sequence[Any]) -> list[Any]:
    """Do one operation of a jaxpr on real JAX values."""
    result = eqn.primitive.bind(*operands, **eqn.primitive.get_bind_params(eqn.params))
    return list(result) if eqn.primitive.multiple_results else [result]


def has_inner_program(eqn: JaxprEqn) -> bool:
    return next(jaxprs_in_params(eqn.params), None) is not None


def eagerly() -> Any:
    """A context in which known values are computed at once, even while a function is traced."""
    return eval_context()


def operation_key(eqn: JaxprEqn, name_of: Callable[[Var], Hashable]) -> Hashable:
    """A key that is equal for two operations exactly when they compute the same thing."""
    operands = tuple(_atom_key(atom, name_of) for atom in eqn.invars)
    params = tuple((k, v if isinstance(v, Hashable) else id(v)) for k, v in eqn.params.items())
    return eqn.primitive, operands, params


def _atom_key(atom: Any, name_of: Callable[[Var], Hashable]) -> Hashable:
    if isinstance(atom, Literal):
        return atom.aval, np.asarray(atom.val).tobytes()
    return name_of(atom)


def _fingerprint(jaxpr: Jaxpr) -> Hashable:
    inputs = [*jaxpr.constvars, *jaxpr.invars]
    variables = inputs + [var for eqn in jaxpr.eqns for var in eqn.outvars]
    number = {var: index for index, var in enumerate(variables)}.__getitem__
    return (
        tuple(var.aval for var in inputs),
        tuple(operation_key(eqn, number) for eqn in jaxpr.eqns),
        tuple(_atom_key(atom, number) for atom in jaxpr.outvars),
    )


def _with_inputs(jaxpr: Jaxpr, constvars: Sequence[Var], invars: Sequence[Var]) -> Jaxpr:
    debug_info = jaxpr.debug_info.with_unknown_names()
    return jaxpr.replace(constvars=list(constvars), invars=list(invars), debug_info=debug_info)


def _lift_numbers(jaxpr: Jaxpr, constants: list[Any]) -> tuple[Jaxpr, list[Any]]:
    constvars, constants = list(jaxpr.constvars), list(constants)

    def lift(atom: Any) -> Any:
        aval = atom.aval
        if not (isinstance(atom, Literal) and jnp.issubdtype(aval.dtype, jnp.inexact)):
            return atom
        constants.append(np.asarray(atom.val, aval.dtype))
        constvars.append(Var(aval))
        return constvars[-1]

    eqns = [eqn.replace(invars=[lift(atom) for atom in eqn.invars]) for eqn in jaxpr.eqns]
    outvars = [lift(atom) for atom in jaxpr.outvars]
    return jaxpr.replace(constvars=constvars, eqns=eqns, outvars=outvars), constants
