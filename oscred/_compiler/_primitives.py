"""New operations of JAX that are defined by ordinary JAX code, but may be lowered otherwise."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Jaxpr, Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import PyTree

Definition = Callable[..., list[Array]]


def new_primitive(
    name: str,
    shapes: Callable[..., list[Any]],
    definition: Definition,
    batch: Definition,
    differentiable: Definition,
) -> Primitive:
    """All the functions take the operands, and the parameters by name. One of those is a `jaxpr`.

    Args:
        name: As it appears in a jaxpr.
        shapes: From the abstract operands to the abstract results.
        definition: What it computes.
        batch: Takes the operands as a list, then 0 or None for each as `vmap` does, then the size
            of the batch. Every result has the batch on its first axis.
        differentiable: The definition that derivatives are taken of.
    """
    primitive = Primitive(name)
    primitive.multiple_results = True
    primitive.def_abstract_eval(shapes)

    def run(*operands: Array, **params: Any) -> list[Array]:
        if jax.config.jax_disable_jit:  # pyright: ignore[reportAttributeAccessIssue]
            return definition(*operands, **params)
        return jax.jit(functools.partial(primitive.bind, **params))(*operands)

    def under_vmap(
        operands: Sequence[Array], axes: Sequence[int | None], **params: Any
    ) -> tuple[list[Array], list[int]]:
        pairs = list(zip(operands, axes, strict=True))
        size = next(x.shape[axis] for x, axis in pairs if axis is not None)
        moved = [x if axis is None else jnp.moveaxis(x, axis, 0) for x, axis in pairs]
        results = batch(moved, [None if axis is None else 0 for axis in axes], size, **params)
        return results, [0] * len(results)

    def under_jvp(
        operands: Sequence[Array], tangents: Sequence[Array], **params: Any
    ) -> tuple[list[Array], list[PyTree]]:
        # What does not move stays marked as such, since the solver and its callers look at that.
        moving = [None if isinstance(x, ad.Zero) else x for x in tangents]
        function = functools.partial(differentiable, **params)
        results, changes = eqx.filter_jvp(function, [*map(jnp.asarray, operands)], moving)
        return results, [
            ad.Zero(jax.typeof(x).to_tangent_aval()) if change is None else change
            for x, change in zip(results, changes, strict=True)
        ]

    def in_plain_operations(*operands: Array, jaxpr: Jaxpr, **params: Any) -> list[Array]:
        """From jax 0.12 on, calls such as `searchsorted` are spelt out only before lowering."""
        from jax._src.interpreters import partial_eval

        plain = partial_eval.lower_jaxpr2(jaxpr)  # pyright: ignore[reportAttributeAccessIssue]
        return primitive.bind(*operands, jaxpr=plain, **params)

    primitive.def_impl(run)
    primitive.to_lojax = in_plain_operations  # pyright: ignore[reportAttributeAccessIssue]
    batching.primitive_batchers[primitive] = under_vmap
    ad.primitive_jvps[primitive] = under_jvp
    register_definition(primitive, definition)
    return primitive


def register_definition(
    primitive: Primitive, definition: Definition, platform: str | None = None
) -> None:
    mlir.register_lowering(primitive, mlir.lower_fun(definition), platform=platform)
