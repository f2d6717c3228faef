"""What a run starts from beside its phases, gathered from the model and the states."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import PyTree

from oscred._compiler import Staged, stage
from oscred._support._checks import Check, all_hold, enforce, slack
from oscred._support._tracing import is_traced, known
from oscred.distributions import Distribution
from oscred.distributions._memory import memories_in, memory_of, without_memory
from oscred.dynamics._layout import Layout
from oscred.dynamics.memory._history import Forgotten, History, SteadyPast, as_numbers
from oscred.models import Model
from oscred.models._scales import scales
from oscred.models._slots import Values


class Recollection(eqx.Module):
    """`sizes` are those of `scales`. `history` is None without delays.

    `is_seamless` says that an array of delays reads no jump at the start, nor does any derivative.
    """

    auxiliary: Values
    sizes: Values
    history: History | None
    is_valid: Array
    is_seamless: bool = eqx.field(static=True, default=False)

    @staticmethod
    def of(model: Model, states: Sequence[Distribution], blur: float) -> "Recollection | None":
        """None for a model without memory."""
        carried, checks = _carried(model, states)
        if not model.has_memory:
            return None
        auxiliary, history = model._auxiliary | carried, None
        if model._delays:
            history, more = _history(model, states, auxiliary, blur)
            checks += more
        enforce(*checks)
        finite = [Check(name, abs(known(x)) < np.inf, "finite", x) for name, x in carried.items()]
        is_seamless = model._has_delay_arrays and all(map(_has_rested, states))
        is_valid = all_hold(checks + finite)
        return Recollection(auxiliary, scales(model).sizes, history, is_valid, is_seamless)


def _has_rested(state: Distribution) -> bool:
    """Whether its past is the state itself, with no reset in between."""
    memory, present = memory_of(state), without_memory(state)
    has_past = memory is not None and memory.past is not None
    return not has_past and jax.tree.structure(present._before()) == jax.tree.structure(present)


def _carried(model: Model, states: Sequence[Distribution]) -> tuple[Values, list[Check]]:
    """The auxiliary variables that the states carry, and checks that the states agree on them."""
    slots = {slot.name: slot for slot in model._forces.auxiliary}
    given: Values = {}
    checks = []
    for name, value in (x for memory in memories_in(states) for x in memory.auxiliary.items()):
        if name not in slots:
            raise ValueError(
                f"The state carries the auxiliary variable {name!r}, but the model has "
                f"{', '.join(slots) or 'none'}. If it comes from another model, keep its phases "
                "alone with `oscred.without_memory(state)`."
            )
        value = value if value.ndim or not slots[name].shape else jnp.full(slots[name].shape, value)
        given.setdefault(name, slots[name].fitted(name, value))
        holds = _are_equal(given[name], slots[name].fitted(name, value))
        checks.append(Check(name, holds, "the same in all the states that carry it", value))
    return given, checks


def _history(
    model: Model, states: Sequence[Distribution], auxiliary: Values, blur: float
) -> tuple[History, list[Check]]:
    """The past from which a run starts: that of an earlier run, a user's, or a constant one."""
    pasts = [memory and memory.past for memory in map(memory_of, states)]
    records = [past for past in pasts if isinstance(past, History)]
    is_given, slots = any(isinstance(past, Staged) for past in pasts), model._forces.signals
    if any(isinstance(past, Forgotten) for past in pasts):
        raise ValueError(
            "A run keeps the past only of its last state. Simulate up to this time and take "
            "`run.final`, or give the state a past with `oscred.with_history`."
        )
    if records and is_given:
        raise ValueError(
            "Give `with_history` to all the populations, or keep the run's past in all."
        )
    if records:
        return records[0], _record_checks(model, records)

    def signals(t: Any) -> Values:
        earlier = [
            without_memory(state._before()) if past is None else past(t)
            for state, past in zip(states, pasts, strict=True)
        ]
        observe = functools.partial(model.observe, blur=blur)
        values = auxiliary | _carried(model, earlier)[0]
        return model._forces.signals_of(_measured(model, observe, earlier), values)

    if not is_given:
        return History.after(SteadyPast(signals(None), None, slots), slots), []
    t = jax.ShapeDtypeStruct((), jnp.result_type(float))
    return History.after(stage(lambda t: as_numbers(slots, signals(t)), t), slots), []


def _measured(
    model: Model, quantity: Callable[[Distribution], PyTree], states: Sequence[Distribution]
) -> PyTree:
    states = without_memory(states)
    layout = Layout.of(states, single=model.populations is None)
    return layout.join(layout.each(quantity, layout.pack(states)))


def _record_checks(model: Model, records: list[History]) -> list[Check]:
    """Whether an earlier run's past holds what this model delays, and reaches far enough."""
    history = records[0]
    held, needed = (
        [(slot.name, slot.shape, slot.is_complex) for slot in slots]
        for slots in (history.slots, model._forces.signals)
    )
    if held != needed:
        held, needed = (
            ", ".join(f"{name} of shape {shape}" if shape else name for name, shape, _ in each)
            for each in (held, needed)
        )
        raise ValueError(
            f"The state carries the past of {held}, but the model delays {needed}. Give it a past "
            "with `oscred.with_history`."
        )
    length = known(history.now) - known(history.since)
    # The past of a failed run is NaN, and the status says so.
    checks = [
        Check(name, ~(known(delay) > length * (1 + slack())), _reach(length), delay)
        for name, delay in model._delays.items()
    ]
    same = "the same in all populations; take their states from one run"
    return checks + [Check("past", _are_equal(history, x), same, "others") for x in records[1:]]


def _reach(length: ArrayLike) -> str:
    known_length = "" if is_traced(length) else f", {length:g}"
    return (
        f"at most the length of the past that the state carries{known_length}. For a longer one, "
        "simulate first with a larger `past_steps`, or use `oscred.with_history`"
    )


def _are_equal(first: PyTree, second: PyTree) -> Array | bool:
    """Whether two pytrees hold the same numbers, NaN included. Traced if they are."""
    (ours, form), (theirs, other) = map(jax.tree.flatten, (first, second))
    if form != other or [*map(np.shape, ours)] != [*map(np.shape, theirs)]:
        return False
    holds = True
    for x, y in zip(ours, theirs, strict=True):
        if x is not y:
            x, y = known(x), known(y)
            holds &= ((x == y) | (x != x)).all()
    return holds
