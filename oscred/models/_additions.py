"""Stimuli and feedback, added to the forces of a model that has already been built."""

import contextlib
import inspect
import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from oscred._checks import as_inexact, as_integer
from oscred._compiler import stage
from oscred.models._calling import require_function, require_shape, staged_forces
from oscred.models._forces import Forces
from oscred.models._moments import Auxiliary, Moments
from oscred.models._probes import AnyModel
from oscred.models._slots import Fields
from oscred.models.stimuli._stimulus import Stimulus, lasting_period

Populations = int | Sequence[int] | None
Term = Callable[..., Any]


def chosen_channels(model: AnyModel, **inputs: Any) -> dict[str, Any]:
    """Those that were given."""
    inputs = {channel: x for channel, x in inputs.items() if x is not None}
    names = " or ".join(f"`{channel}`" for channel in model._channels)
    if not inputs:
        raise TypeError(f"Say where the input goes: pass {names}.")
    for channel in (channel for channel in inputs if channel not in model._channels):
        raise ValueError(f"Only neurons have a `{channel}`. Pass {names} to this model.")
    return inputs


def stimulus_terms(model: AnyModel, stimuli: dict[str, Any]) -> tuple[dict[str, Term], Any]:
    """The terms, and the parameters that they read: a `Stimulus` becomes one."""
    terms, params = {}, {}
    for channel, stimulus in stimuli.items():
        if isinstance(stimulus, Stimulus):
            names = (f"{channel}_stimulus{k if k > 1 else ''}" for k in itertools.count(1))
            name = next(name for name in names if name not in _by_name(model.params))
            terms[channel], params[name] = lambda t, z, p, *_, name=name: p[name](t), stimulus
        elif callable(stimulus):
            terms[channel] = lambda t, *_, function=stimulus: function(t)
        else:
            raise TypeError(
                f"`{channel}` must be a stimulus, such as a `Pulse`, or a function of time; got "
                f"{stimulus!r}."
            )
    return terms, params


def feedback_term(model: AnyModel, channel: str, function: Any) -> Term:
    """A feedback need not take the `x` of a model that has one."""
    if model._auxiliary:
        with contextlib.suppress(TypeError, ValueError):
            inspect.signature(function).bind("t", "z", "params", "x")
            return function
    require_function(channel, function, has_auxiliary=False)
    return lambda t, z, p, *_: function(t, z, p)


def joined_params(model: AnyModel, added: Any) -> dict[str, Any]:
    if not isinstance(added, Mapping) or not all(isinstance(name, str) for name in added):
        raise TypeError(f"`params` must map names to numbers, got {added!r}.")
    own = _by_name(model.params)
    for name in (name for name in added if name in own or name == "gamma"):
        raise ValueError(f"The model already has a parameter `{name}`. Choose another name.")
    return own | dict(added)


def period_with(model: AnyModel, added: Mapping[str, Any]) -> Array | None:
    """Named edges repeat with the period, so a model that has any keeps its own."""
    if model.edges is not None and model.edges.size:
        return model.period
    stimuli = [x for x in added.values() if isinstance(x, Stimulus)]
    return lasting_period(stimuli, None if model.autonomous else model.period)


def forces_with(
    model: AnyModel, terms: dict[str, Term], params: dict[str, Any], populations: Populations
) -> Forces:
    """The model's forces and the terms, as one program of the joined `params`."""
    base, reach = model._forces, _reach(model, populations)

    def own(p: dict[str, Any]) -> Any:
        is_named = isinstance(model.params, dict)
        return {name: p[name] for name in model.params} if is_named else p["params"]

    def forces(t: Array, z: Moments, p: dict[str, Any], x: Auxiliary) -> tuple[Any, ...]:
        delayed = {
            name: base.signals_of(z.delayed(name)._fields, dict(x.delayed(name)))
            for name in base.delays
        }
        omega, h, rates = base(t, Fields(z._fields, dict(x), delayed), own(p))
        for channel, term in terms.items():
            into_omega, into_h = model._channels[channel]
            u = as_inexact(channel, term(t, z, p, x))
            require_shape(channel, u, base.fields[0].shape)
            if into_omega and jnp.iscomplexobj(u):
                raise TypeError(f"`{channel}` must be real, got a complex input.")
            u = u if reach is None else u * reach
            omega = omega + into_omega * u if into_omega else omega
            h = h + into_h * u if into_h else h
        return omega, h, rates

    span = base.span and stage(lambda p: base.span(own(p)), params)
    return staged_forces(forces, model._view, base.fields, model._auxiliary, params, span)


def _by_name(params: Any) -> dict[str, Any]:
    return params if isinstance(params, dict) else {"params": params}


def _reach(model: AnyModel, populations: Populations) -> NDArray | None:
    """1 for each population that gets the input, and 0 for the others. None stands for all."""
    if populations is None:
        return None
    count = model.populations or 1
    indices = [as_integer("populations", index) for index in np.atleast_1d(populations).tolist()]
    if not indices or not all(0 <= index < count for index in indices):
        raise ValueError(
            f"`populations` must name some of the populations 0 to {count - 1}, got {populations}."
        )
    return None if model.populations is None else 1.0 * np.isin(np.arange(count), indices)
