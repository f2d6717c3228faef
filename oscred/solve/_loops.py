"""Ways to run diffrax's loop for many points at once. They cannot be differentiated."""

import dataclasses
import functools
from typing import Any

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from oscred._compiler import Staged, compiled_whole, stage, with_short_nudges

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


# The share of its lanes that a block keeps each time. Each costs one more compilation of the step.
_NARROWINGS = (3 / 4, 2 / 3, 3 / 4, 2 / 3, 1 / 2, 1 / 2, 1 / 4, 1 / 4)
_FEWEST_REGROUPED = 4096


class Stepping(eqx.Module):
    """One step of a point, and whether it needs another, as functions of its state."""

    step: Staged
    goes_on: Staged

    def alone(self, state: Any) -> Any:
        return lax.while_loop(lambda x: self.goes_on(x), lambda x: self.step(x), state)

    def is_active(self, axes: Any, states: Any) -> Array:
        """`axes` says which constants of this object have one value for each lane."""
        return jax.vmap(lambda own, state: own.goes_on(state), (axes, 0))(self, states)

    def together(self, axes: Any, states: Any, active: Array, most_left: int = 0) -> Any:
        """The states and which of them are active, once no more than `most_left` are."""

        def is_busy(carry: tuple[Any, Array]) -> Array:
            return carry[1].sum() > most_left if most_left else carry[1].any()

        return lax.while_loop(is_busy, lambda carry: self.in_lanes(axes, *carry), (states, active))

    def in_lanes(self, axes: Any, states: Any, active: Array) -> tuple[Any, Array]:
        """One step of each lane that is `active`, and which of them still are."""

        def advanced(own: Stepping, state: Any, active: Array) -> Any:
            return jax.tree.map(functools.partial(lax.select, active), own.step(state), state)

        states = jax.vmap(advanced, (axes, 0, 0))(self, states, active)
        return states, active & self.is_active(axes, states)


class _OwnLoop(diffrax.AbstractAdjoint):
    """Runs the steps that diffrax defines. A subclass says how, for one point and under `vmap`."""

    def one(self, stepping: Stepping, state: Any) -> Any:
        return stepping.alone(state)

    def many(self, stepping: Stepping, axes: Any, states: Any) -> Any:
        return stepping.together(axes, states, stepping.is_active(axes, states))[0]

    def loop(
        self, *, throw: Any, passed_solver_state: Any, passed_controller_state: Any, **kwargs: Any
    ) -> Any:
        def to_the_end() -> Any:
            state, statistics = self._loop(
                inner_while_loop=None, outer_while_loop=self._run, **kwargs
            )
            # diffrax's way to save the end is a scatter, and takes long to compile.
            ts, ys = jax.tree.map(lambda leaf: leaf[None], (state.tprev, state.y))
            saved = dataclasses.replace(kwargs["init_state"].save_state, ts=ts, ys=ys)
            return dataclasses.replace(state, save_state=saved), statistics

        return with_short_nudges(to_the_end)

    def _run(self, cond: Any, body: Any, initial: Any, *, max_steps: int, buffers: Any) -> Any:
        def changing(state: Any) -> Any:
            parts = {name: getattr(state, name) for name in _CHANGING}
            return jax.tree.map(lambda x: lax.convert_element_type(x, jnp.result_type(x)), parts)

        def whole(parts: Any) -> Any:
            return dataclasses.replace(initial, **parts)

        start = changing(initial)
        stepping = Stepping(
            stage(lambda parts: changing(body(whole(parts))), start),
            stage(lambda parts: cond(whole(parts)) & (parts["num_steps"] < max_steps), start),
        )
        run = jax.custom_batching.custom_vmap(lambda *args: self.one(*args))

        @run.def_vmap
        def run_many(size: int, batched: list[Any], stepping: Stepping, state: Any) -> Any:
            def in_lanes(leaf: Array, is_batched: bool) -> Array:
                return leaf if is_batched else lax.broadcast(leaf, [size])

            axes = jax.tree.map(lambda is_batched: 0 if is_batched else None, batched[0])
            states = self.many(stepping, axes, jax.tree.map(in_lanes, state, batched[1]))
            return states, jax.tree.map(lambda _: True, states)

        return whole(run(stepping, start))


class WholeLoop(_OwnLoop):
    """For a CPU: the loop is compiled as one function."""

    def one(self, stepping: Stepping, state: Any) -> Any:
        return compiled_whole(lambda args: _OwnLoop.one(self, *args), (stepping, state))

    def many(self, stepping: Stepping, axes: Any, states: Any) -> Any:
        return compiled_whole(
            lambda args: _OwnLoop.many(self, args[0], axes, args[1]), (stepping, states)
        )


class Regrouping(_OwnLoop):
    """For a GPU, whose blocks are wide: points that go on are gathered into ever fewer lanes."""

    def many(self, stepping: Stepping, axes: Any, states: Any) -> Any:
        active = stepping.is_active(axes, states)
        narrowings = _NARROWINGS if len(active) >= _FEWEST_REGROUPED else ()
        return _regrouped(stepping, axes, states, active, narrowings)


def _regrouped(
    stepping: Stepping, axes: Any, states: Any, active: Array, narrowings: tuple[float, ...]
) -> Any:
    width = round(len(active) * narrowings[0]) if narrowings else 0
    states, active = stepping.together(axes, states, active, width)
    if not width:
        return states
    [lanes] = jnp.nonzero(active, size=width, fill_value=len(active))

    def gathered(leaf: Array, axis: int | None = 0) -> Array:
        return leaf if axis is None else leaf.at[lanes].get(mode="clip")

    few = jax.tree.map(gathered, stepping, axes), axes, jax.tree.map(gathered, states)
    finished = _regrouped(*few, lanes < len(active), narrowings[1:])
    return jax.tree.map(lambda old, new: old.at[lanes].set(new, mode="drop"), states, finished)
