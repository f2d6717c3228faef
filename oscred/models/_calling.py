"""The call of a user's forces: what it is given, and the checks of what it returns."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from oscred._compiler import Staged
from oscred.models._forces import Forces, as_delayed, spread_to
from oscred.models._moments import Auxiliary, Moments
from oscred.models._slots import Slot, Values

Function = Callable[..., tuple[Any, ...]]


def staged_forces(
    function: Function,
    view: type[Moments],
    fields: tuple[Slot, ...],
    auxiliary: Values | None,
    params: PyTree,
    span: Staged | None = None,
) -> Forces:
    """`view` makes the `z`. A first trace shows which delays there are."""
    slots = tuple(
        Slot(name, x.shape, jnp.iscomplexobj(x), int(jnp.iscomplexobj(x)))
        for name, x in (auxiliary or {}).items()
    )
    delays: set[str] = set()

    def call(t: Array, readings: PyTree, p: PyTree) -> tuple[Array, Array, Values]:
        now, earlier = readings

        def recall(name: str) -> PyTree:
            delays.add(_require_delay(name, params, fields[0]))
            like = as_delayed(fields, slots, params[name].shape)
            return earlier.get(name) or spread_to(like, now)

        more = [] if auxiliary is None else [Auxiliary(now[1], recall)]
        result = function(t, view(now[0], recall), p, *more)
        omega, h, rates = require_parts("forces", "omega, h", result, auxiliary is not None)
        if jnp.iscomplexobj(omega):
            raise TypeError("`forces` must return a real omega, got a complex one.")
        omega, h = jnp.asarray(omega, float), jnp.asarray(h, complex)
        require_shape("omega", omega, fields[0].shape)
        require_shape("h", h, fields[0].shape)
        return omega, h, _checked_rates(rates, slots)

    forces = Forces(call, fields, slots, (), params, span)
    return Forces(call, fields, slots, tuple(sorted(delays)), params, span) if delays else forces


def require_function(name: str, function: object, has_auxiliary: bool) -> None:
    arguments = ["t", "z", "params", *(["x"] if has_auxiliary else [])]
    expected = f"`{name}` must be a function of ({', '.join(arguments)})"
    if not callable(function):
        raise TypeError(f"{expected}, got {function!r}.")
    try:
        inspect.signature(function, follow_wrapped=False).bind(*arguments)
    except TypeError as error:
        why = "has" if has_auxiliary else "has no"
        raise TypeError(f"{expected}, since the model {why} `auxiliary`: {error}.") from None
    except ValueError:  # it has no signature to look at
        return


def require_parts(
    name: str, pair: str, result: object, has_auxiliary: bool
) -> tuple[PyTree, PyTree, PyTree]:
    """The two values that the function returned, and the rates of its auxiliary variables."""
    if not isinstance(result, tuple | list) or len(result) != 2 + has_auxiliary:
        expected = f"({pair}, rates)" if has_auxiliary else f"the pair ({pair})"
        got = f"{len(result)} values" if isinstance(result, tuple | list) else repr(result)
        raise TypeError(f"`{name}` must return {expected}, got {got}.")
    return result[0], result[1], result[2] if has_auxiliary else {}


def require_shape(name: str, value: Array, shape: tuple[int, ...]) -> None:
    if value.shape not in ((), shape):
        expected = f"a number or one per population, shape {shape}" if shape else "a number"
        raise ValueError(f"`{name}` must be {expected}; got shape {value.shape}.")


def _checked_rates(rates: object, slots: tuple[Slot, ...]) -> Values:
    names = [slot.name for slot in slots]
    if not isinstance(rates, Mapping):
        raise TypeError(f"The rates must be a dict with the names {names}, got {rates!r}.")
    for name in rates:
        if name not in names:
            raise ValueError(f"There is a rate for {name!r}, but `auxiliary` has only {names}.")
    for name in names:
        if name not in rates:
            raise ValueError(f"The rate of the auxiliary variable {name!r} is missing.")
    return {slot.name: slot.fitted(f"rates[{slot.name!r}]", rates[slot.name]) for slot in slots}


def _require_delay(name: object, params: PyTree, field: Slot) -> str:
    names = list(params) if isinstance(params, dict) else []
    if not isinstance(name, str) or name not in names:
        raise ValueError(
            f"`delayed` takes the name of a parameter, and got {name!r}. The model's `params` has "
            f"{', '.join(map(str, names)) or 'no names'}."
        )
    shape = getattr(params[name], "shape", None)
    if shape is None or jnp.iscomplexobj(params[name]) or 0 in shape:
        raise ValueError(f"The delay {name!r} must be a real number, or an array of them.")
    if not field.fits(shape):
        raise ValueError(
            f"The last axis of the delays {name!r} is that of the {field.shape[0]} populations "
            f"that send; got shape {shape}."
        )
    return name
