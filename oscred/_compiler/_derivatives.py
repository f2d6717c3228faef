"""Stage users' functions so that both modes of differentiation work on them.

JAX has no forward mode for a `custom_vjp`, and no reverse mode for a `while_loop`. Such an
operation is given its Jacobian, computed in the mode that it does have.
"""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Jaxpr, JaxprEqn
from jaxtyping import PyTree

from oscred._compiler._jaxprs import bind, inner_programs, interpret, operations
from oscred._compiler._staging import Staged, stage
from oscred._support._math import matmul
from oscred._support._packing import as_vector

_HAS_OWN_RULE = {"custom_jvp_call", "custom_vjp_call"}


def stage_differentiable(
    function: Callable[..., PyTree],
    *args: PyTree,
    lift_numbers: bool = False,
    forwards: bool = True,
) -> Staged:
    """`stage`, with matrix products at full precision. `forwards` asks for forward mode too."""
    staged = stage(function, *args, lift_numbers=lift_numbers)
    # Only where needed, because JAX traces all its own functions anew under another precision.
    if any(_is_imprecise(eqn) for eqn in operations(staged.program.jaxpr)):
        with jax.default_matmul_precision("highest"):
            staged = stage(function, *args, lift_numbers=lift_numbers)
    obstacles = {"while", "custom_vjp_call"} if forwards else {"while"}
    if not _names_in(staged.program.jaxpr) & obstacles:
        return staged

    def apply(eqn: JaxprEqn, operands: list[Array]) -> list[Array]:
        name = eqn.primitive.name
        inside = [] if name in _HAS_OWN_RULE else map(_names_in, inner_programs(eqn))
        names = {name}.union(*inside)
        return _by_jacobian(eqn, operands, names) if names & obstacles else bind(eqn, operands)

    def rewritten(*args: PyTree) -> PyTree:
        inputs = [*staged.constants, *jax.tree.leaves(args)]
        results = interpret(staged.program.jaxpr, inputs, apply, lambda x: x, _HAS_OWN_RULE)
        return staged.program.result.unflatten(results)

    return stage(rewritten, *args)


def _is_imprecise(eqn: JaxprEqn) -> bool:
    is_product = eqn.primitive.name in ("dot_general", "conv_general_dilated")
    return is_product and eqn.params["precision"] is None


def _names_in(jaxpr: Jaxpr) -> set[str]:
    return {eqn.primitive.name for eqn in operations(jaxpr, sealed=_HAS_OWN_RULE)}


def _by_jacobian(eqn: JaxprEqn, operands: list[Array], names: set[str]) -> list[Array]:
    """The operation with a custom derivative, δy = J·δx, which both modes can go through."""
    call = eqx.filter_custom_jvp(lambda operands: bind(eqn, operands))

    @call.def_jvp
    def rule(primals: PyTree, tangents: PyTree) -> tuple[PyTree, PyTree]:
        if {"while", "custom_vjp_call"} <= names:
            raise ValueError(
                "A `custom_vjp` and a `while_loop` lie within one loop or branch, and JAX can "
                "differentiate that in neither mode. Use `lax.scan`, or a `custom_jvp`."
            )
        moving, fixed = eqx.partition(primals[0], [change is not None for change in tangents[0]])
        x, restore = as_vector(moving)

        def of_vector(x: Array) -> Array:
            results = bind(eqn, eqx.combine(restore(x), fixed))
            return as_vector(eqx.filter(results, eqx.is_inexact_array))[0]

        jacobian = (jax.jacfwd if "while" in names else jax.jacrev)(of_vector)(x)
        results = call(*primals)
        shaped = as_vector(eqx.filter(results, eqx.is_inexact_array))[1]
        return results, shaped(matmul(jacobian, as_vector(tangents[0])[0]))

    return call([*map(jnp.asarray, operands)])
