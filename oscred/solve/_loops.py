"""diffrax's loop in the plain form that a kernel takes. It cannot be differentiated."""

import dataclasses
from collections.abc import Callable
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import PyTree

from oscred._compiler import with_short_nudges

# All of diffrax's state that its loop hands on, if only the end is saved and no root is sought.
_CHANGING = (
    "y",
    "tprev",
    "tnext",
    "made_jump",
    "solver_state",
    "controller_state",
    "result",
    "num_steps",
)


class BareLoop(diffrax.AbstractAdjoint):
    """Runs the steps that diffrax defines, and carries nothing that only its other uses need."""

    def loop(
        self,
        *,
        throw: bool,
        passed_solver_state: bool,
        passed_controller_state: bool,
        **kwargs: Any,
    ) -> PyTree:
        def to_the_end() -> PyTree:
            state, statistics = self._loop(
                inner_while_loop=None, outer_while_loop=self._run, **kwargs
            )
            # diffrax's way to save the end is a scatter, and takes long to compile.
            ts, ys = jax.tree.map(lambda leaf: leaf[None], (state.tprev, state.y))
            saved = dataclasses.replace(kwargs["init_state"].save_state, ts=ts, ys=ys)
            return dataclasses.replace(state, save_state=saved), statistics

        return with_short_nudges(to_the_end)

    def _run(
        self,
        cond: Callable[[PyTree], PyTree],
        body: Callable[[PyTree], PyTree],
        initial: PyTree,
        *,
        max_steps: int,
        buffers: Callable[[PyTree], PyTree],
    ) -> PyTree:
        def changing(state: PyTree) -> PyTree:
            parts = {name: getattr(state, name) for name in _CHANGING}
            return jax.tree.map(lambda x: lax.convert_element_type(x, jnp.result_type(x)), parts)

        def whole(parts: PyTree) -> PyTree:
            return dataclasses.replace(initial, **parts)

        return whole(
            lax.while_loop(
                lambda parts: cond(whole(parts)) & (parts["num_steps"] < max_steps),
                lambda parts: changing(body(whole(parts))),
                changing(initial),
            )
        )
