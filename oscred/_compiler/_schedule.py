"""Arrange a vector field so that nothing in it is computed twice.

XLA on a CPU makes one loop for each result, and repeats in every loop whatever cheap operations
lead to it. For a vector field that is nearly all of them. Here repeated operations are merged,
those that do not change during a solve are done once, and shared values are marked to be stored.
"""

from collections import defaultdict
from collections.abc import Hashable
from typing import Any

import jax
from jax import Array, lax
from jax.extend.core import Jaxpr, JaxprEqn, Literal, Var

from oscred._compiler._jaxprs import bind, operation_key
from oscred._compiler._staging import Staged, stage

# A value is stored when that saves this many operations.
_COST_OF_STORING = 8
# A loop that reads many more arguments than this is not vectorised.
_MOST_READ = 16


def schedule(function: Staged, t: Array, y: Any) -> Staged:
    """An equal function of (t, y), whose constants hold all that depends on neither."""
    jaxpr = _merge_repeats(function.program.jaxpr)
    fixed = dict(zip(jaxpr.invars, function.constants, strict=False))
    varying = []
    for eqn in jaxpr.eqns:
        if all(isinstance(atom, Literal) or atom in fixed for atom in eqn.invars):
            fixed.update(zip(eqn.outvars, bind(eqn, _read(fixed, eqn.invars)), strict=True))
        else:
            varying.append(eqn)
    stored = _worth_storing(varying, _variables(jaxpr.outvars), function.arguments)

    def scheduled(*args: Any) -> Any:
        values = fixed | dict(zip(function.arguments, jax.tree.leaves(args), strict=True))
        for eqn in varying:
            for var, value in zip(eqn.outvars, bind(eqn, _read(values, eqn.invars)), strict=True):
                values[var] = store(value) if var in stored else value
        return jax.tree.unflatten(function.program.result, _read(values, jaxpr.outvars))

    return stage(scheduled, t, y)


@jax.jit
def fusion_barrier(x: Array) -> Array:
    return lax.optimization_barrier(x)


def store(x: Array) -> Array:
    """x, computed once and not again wherever it is used."""
    # XLA drops an optimization barrier before it fuses, but never fuses across a call.
    return as_call(fusion_barrier(x))


def as_call(results: Any, **hints: str) -> Any:
    """The results of a `jit` call, which XLA is told not to inline."""
    # Imported here, so that a JAX without it only loses the fast path.
    from jax.experimental.xla_metadata import set_xla_metadata

    return set_xla_metadata(results, inlineable="false", **hints)


def _read(values: dict[Var, Any], atoms: Any) -> list[Any]:
    return [atom.val if isinstance(atom, Literal) else values[atom] for atom in atoms]


def _variables(atoms: Any) -> list[Var]:
    return list(dict.fromkeys(atom for atom in atoms if not isinstance(atom, Literal)))


def _merge_repeats(jaxpr: Jaxpr) -> Jaxpr:
    first: dict[Hashable, JaxprEqn] = {}
    alias: dict[Var, Var] = {}

    def rename(atoms: Any) -> list[Any]:
        return [atom if isinstance(atom, Literal) else alias.get(atom, atom) for atom in atoms]

    for eqn in jaxpr.eqns:
        eqn = eqn.replace(invars=rename(eqn.invars))
        # Operations with several results may each have had different ones pruned.
        key = operation_key(eqn, id) if len(eqn.outvars) == 1 and not eqn.effects else id(eqn)
        alias.update(zip(eqn.outvars, first.setdefault(key, eqn).outvars, strict=True))
    return jaxpr.replace(eqns=list(first.values()), outvars=rename(jaxpr.outvars))


def _is_mask(var: Any) -> bool:
    """It is never stored, since packing it into bytes is dearer than comparing again."""
    return var.aval.dtype == bool


def _is_lookup(eqn: JaxprEqn) -> bool:
    """It gets a loop of its own, since it would keep any other from SIMD."""
    return eqn.primitive.name == "dynamic_slice"


def _worth_storing(eqns: list[JaxprEqn], results: list[Var], arguments: list[Var]) -> set[Var]:
    # Backwards: which loops would need each value, if every shared value had a loop of its own?
    loops: dict[Var, set[Any]] = defaultdict(set, {var: {("result", var)} for var in results})
    for eqn in reversed(eqns):
        needed_by = set().union(*(loops[var] for var in eqn.outvars))
        is_fused = (len(needed_by) == 1 or _is_mask(eqn.outvars[0])) and not _is_lookup(eqn)
        for var in _variables(eqn.invars):
            loops[var] |= needed_by if is_fused else {eqn.outvars[0]}

    # Forwards: keep those loops whose work is dearer to repeat than to store.
    stored: set[Var] = set()
    work: dict[Var, frozenset[int]] = defaultdict(frozenset)
    read: dict[Var, frozenset[Var]] = defaultdict(frozenset, {x: frozenset([x]) for x in arguments})
    for index, eqn in enumerate(eqns):
        sources = frozenset().union(*(read[var] for var in _variables(eqn.invars)))
        operations = frozenset([index]).union(*(work[var] for var in _variables(eqn.invars)))
        for var in eqn.outvars:
            repeats = len(loops[var]) - 1
            is_dear = repeats * len(operations) >= _COST_OF_STORING or len(sources) > _MOST_READ
            if _is_lookup(eqn) or (is_dear and not _is_mask(var)):
                stored.add(var)
            else:
                work[var], read[var] = operations, sources
    return stored
