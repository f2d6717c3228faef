"""Users' functions as pytrees, compared by what they compute.

JAX caches compiled code by the identity of a function. A new lambda therefore compiles again, a
changed global goes unnoticed, and a closed-over tracer leaks. A staged function has none of these
faults: its numbers are leaves, and its operations are the cache key.
"""

import contextlib
import functools
import itertools
from collections.abc import Callable, Hashable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.core import eval_context, eval_jaxpr
from jax.extend.core import Jaxpr, Literal, Var, get_opaque_trace_state
from jax.interpreters.partial_eval import dce_jaxpr
from jaxtyping import PyTree

from oscred._compiler._jaxprs import Atom, numbers_in, program_key, with_inputs
from oscred._support._tracing import is_traced
from oscred._support._types import EitherArray

with eval_context():
    _NOT_TRACING = get_opaque_trace_state()


class Program:
    """A jaxpr and the structure of its result. Its inputs are the constants, then the arguments."""

    def __init__(self, jaxpr: Jaxpr, result: Any) -> None:
        self.jaxpr = jaxpr
        self.result = result

    @functools.cached_property
    def _key(self) -> Hashable:
        return program_key(self.jaxpr), self.result

    @functools.cached_property
    def _hash(self) -> int:
        return hash(self._key)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Program) and self._key == other._key)

    def __repr__(self) -> str:
        return f"<{len(self.jaxpr.eqns)} operations>"


class Staged(eqx.Module):
    """A traced function, callable with arguments shaped like those it was traced on."""

    constants: tuple[EitherArray, ...]
    program: Program = eqx.field(static=True)

    def __call__(self, *args: PyTree) -> PyTree:
        flat = eval_jaxpr(self.program.jaxpr, (), *self.constants, *jax.tree.leaves(args))
        return jax.tree.unflatten(self.program.result, flat)

    def reads(self, argument: int) -> bool:
        """Whether the result depends on this leaf of the arguments."""
        jaxpr, wanted = self.program.jaxpr, self.arguments[argument]
        atoms = [*jaxpr.outvars, *(atom for eqn in jaxpr.eqns for atom in eqn.invars)]
        return any(atom is wanted for atom in atoms)

    @property
    def arguments(self) -> list[Var]:
        return self.program.jaxpr.invars[len(self.constants) :]

    @property
    def shapes(self) -> PyTree:
        """The result, with shapes in place of numbers."""
        avals: list[Any] = [atom.aval for atom in self.program.jaxpr.outvars]
        return self.program.result.unflatten(jax.ShapeDtypeStruct(a.shape, a.dtype) for a in avals)

    def contents(self) -> tuple[str, Any]:
        """The program as text, and a pytree of all that the text leaves out."""
        jaxpr, result = self.program.jaxpr, self.program.result
        # The forces of a model are a program within the structure of a result.
        structure = result.unflatten([""] * result.num_leaves)
        return f"{jaxpr} {result}", [self.constants, list(numbers_in(jaxpr)), structure]


def stage(function: Callable[..., PyTree], *args: PyTree, lift_numbers: bool = False) -> Staged:
    """Trace `function`. With `lift_numbers`, plain floats in it become leaves as well."""
    # The wrapper is new each time, which keeps JAX from reusing an earlier trace.
    closed, shapes = jax.make_jaxpr(lambda *a: function(*a), return_shape=True)(*args)
    jaxpr, constants = closed.jaxpr, list(closed.consts)
    jaxpr = with_inputs(jaxpr, [*jaxpr.constvars, *jaxpr.invars])
    if lift_numbers:
        jaxpr, constants = _lift_numbers(jaxpr, constants)
    # Drop the constants that nothing reads. The arguments stay, so that callers need not know.
    always_kept = [index >= len(constants) for index in range(len(jaxpr.invars))]
    jaxpr, used = dce_jaxpr(jaxpr, [True] * len(jaxpr.outvars), instantiate=always_kept)
    kept = tuple(map(_own_copy, itertools.compress(constants, used)))
    return Staged(kept, Program(jaxpr, jax.tree.structure(shapes)))


def _own_copy(constant: Any) -> Any:
    """JAX holds a view of a closed-over NumPy array, which its owner may go on to edit."""
    return constant.copy() if isinstance(constant, np.ndarray) else constant


def is_tracing() -> bool:
    """Whether an operation on known values would be traced, as it is inside `jit`."""
    return get_opaque_trace_state() != _NOT_TRACING


def is_eager(tree: object) -> bool:
    """Whether work on `tree` is done now. It is under `grad` or `vmap` of other values too."""
    # Under `jit` even a sum of two constants is traced. Under `grad` and `vmap` it is not.
    sample = jax.lax.add(np.int32(0), np.int32(0)) if is_tracing() else None
    return not is_traced((tree, sample))


def is_debugging() -> bool:
    """Whether JAX has been told to run operations one by one, or to look at each result."""
    config: Any = jax.config
    return config.jax_disable_jit or config.jax_debug_nans or config.jax_debug_infs


def eagerly() -> contextlib.AbstractContextManager[object]:
    """A context in which known values are computed at once, even while a function is traced."""
    return eval_context()


def _lift_numbers(jaxpr: Jaxpr, constants: list[EitherArray]) -> tuple[Jaxpr, list[Any]]:
    lifted: dict[Var, EitherArray] = {}

    def lift(atom: Any) -> Atom:
        aval = atom.aval
        if not (isinstance(atom, Literal) and jnp.issubdtype(aval.dtype, jnp.inexact)):
            return atom
        lifted[var := Var(aval)] = np.asarray(atom.val, aval.dtype)
        return var

    eqns = [eqn.replace(invars=[*map(lift, eqn.invars)]) for eqn in jaxpr.eqns]
    outvars = [*map(lift, jaxpr.outvars)]
    jaxpr = with_inputs(jaxpr, [*lifted, *jaxpr.invars], eqns=eqns, outvars=outvars)
    return jaxpr, [*lifted.values(), *constants]
