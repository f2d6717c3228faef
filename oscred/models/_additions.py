"""Stimuli and feedback, added to the forces of a model that has already been built."""

import contextlib
import dataclasses
import inspect
import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import PyTree
from numpy.typing import NDArray

from oscred._compiler import Staged, stage
from oscred._support._checks import as_inexact, as_integer
from oscred._support._math import abs2
from oscred.models._calling import require_function, require_shape, staged_forces
from oscred.models._forces import Forces
from oscred.models._moments import Auxiliary, Moments
from oscred.models._probes import AnyModel
from oscred.models._slots import Fields
from oscred.models.stimuli._stimulus import Stimulus, lasting_period

Populations = int | Sequence[int] | None
Term = Callable[..., Any]


class Additions(eqx.Module):
    """The `power` Σ|u|² of a model's inputs, in place of ω; and what the model was before."""

    power: Forces
    forces: Forces
    period: Array | None
    names: tuple[str, ...] | None = eqx.field(static=True)

    def removed_from(self, model: AnyModel) -> Any:
        bare = model.with_forces(self.forces, model.edges, self.period)
        vars(bare).update(params=_among(model.params, self.names), _additions=None)
        return bare


def channel_of(model: AnyModel, name: str | None) -> str:
    """By default the current of neurons, and otherwise h."""
    if name is None:
        return "current" if "current" in model._channels else "h"
    if not isinstance(name, str) or name not in model._channels:
        names = " or ".join(map(repr, model._channels))
        raise ValueError(f"`channel` must be {names} for this model, got {name!r}.")
    return name


def chosen_channels(model: AnyModel, **inputs: Any) -> dict[str, Any]:
    """Those that were given."""
    inputs = {channel: x for channel, x in inputs.items() if x is not None}
    names = " or ".join(f"`{channel}`" for channel in model._channels)
    if not inputs:
        raise TypeError(f"Say where the input goes: pass {names}.")
    for channel in inputs:
        if channel not in model._channels:
            raise ValueError(f"Only neurons have a `{channel}`. Pass {names} to this model.")
    return inputs


def stimulus_terms(model: AnyModel, stimuli: dict[str, Any]) -> tuple[dict[str, Term], PyTree]:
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


def feedback_term(model: AnyModel, channel: str, function: Term) -> Term:
    """A feedback need not take the `x` of a model that has one."""
    if model._auxiliary:
        with contextlib.suppress(TypeError, ValueError):
            inspect.signature(function).bind("t", "z", "params", "x")
            return function
    require_function(channel, function, has_auxiliary=False)
    return lambda t, z, p, *_: function(t, z, p)


def joined_params(model: AnyModel, added: PyTree) -> dict[str, PyTree]:
    if not isinstance(added, Mapping) or not all(isinstance(name, str) for name in added):
        raise TypeError(f"`params` must map names to numbers, got {added!r}.")
    own = _by_name(model.params)
    for name in added:
        if name in own or name == "gamma":
            raise ValueError(f"The model already has a parameter `{name}`. Choose another name.")
    return own | dict(added)


def period_with(model: AnyModel, added: Mapping[str, PyTree]) -> Array | None:
    """Named edges repeat with the period, so a model that has any keeps its own."""
    if model.edges is not None and model.edges.size:
        return model.period
    stimuli = [x for x in added.values() if isinstance(x, Stimulus)]
    return lasting_period(stimuli, None if model.autonomous else model.period)


def forces_with(
    model: AnyModel, terms: dict[str, Term], params: dict[str, PyTree], populations: Populations
) -> tuple[Forces, Additions]:
    """The model's forces and the terms, as one program of the joined `params`."""
    base, reach, earlier = model._forces, _reach(model, populations), model._additions
    names = tuple(model.params) if isinstance(model.params, dict) else None

    def call(inner: Forces, t: Array, z: Moments, p: dict[str, PyTree], x: Auxiliary) -> PyTree:
        delayed = {
            name: inner.signals_of(z.delayed(name)._fields, dict(x.delayed(name)))
            for name in inner.delays
        }
        return inner(t, Fields(z._fields, dict(x), delayed), _among(p, names))

    def inputs(*arguments: PyTree) -> Iterator[tuple[str, Array]]:
        for channel, term in terms.items():
            u = as_inexact(channel, term(*arguments))
            require_shape(channel, u, base.fields[0].shape)
            if model._channels[channel][0] and jnp.iscomplexobj(u):
                raise TypeError(f"`{channel}` must be real, got a complex input.")
            yield channel, u

    def forces(*arguments: PyTree) -> tuple[PyTree, ...]:
        omega, h, rates = call(base, *arguments)
        for channel, u in inputs(*arguments):
            into_omega, into_h = model._channels[channel]
            u = u if reach is None else u * reach
            omega = omega + into_omega * u if into_omega else omega
            h = h + into_h * u if into_h else h
        return omega, h, rates

    def power(*arguments: PyTree) -> tuple[PyTree, ...]:
        total = call(earlier.power, *arguments)[0] if earlier else 0.0
        for _, u in inputs(*arguments):
            total += abs2(u if reach is None or not u.ndim else u * reach).sum()
        return total, 0.0, dict(arguments[-1])

    def staged(function: Term, span: Staged | None = None) -> Forces:
        return staged_forces(function, model._view, base.fields, model._auxiliary, params, span)

    joined = staged(forces, base.span and stage(lambda p: base.span(_among(p, names)), params))
    if earlier:
        return joined, dataclasses.replace(earlier, power=staged(power))
    return joined, Additions(staged(power), base, model.period, names)


def _among(params: dict[str, PyTree], names: tuple[str, ...] | None) -> PyTree:
    """The parameters of an earlier model. Without `names`, they were not a dict."""
    return params["params"] if names is None else {name: params[name] for name in names}


def _by_name(params: PyTree) -> dict[str, PyTree]:
    return params if isinstance(params, dict) else {"params": params}


def population_indices(model: AnyModel, populations: Populations) -> tuple[int, ...] | None:
    if populations is None:
        return None
    count = model.populations or 1
    indices = [as_integer("populations", index) for index in np.atleast_1d(populations).tolist()]
    if not indices or not all(0 <= index < count for index in indices):
        raise ValueError(
            f"`populations` must name some of the populations 0 to {count - 1}, got {populations}."
        )
    return tuple(indices)


def _reach(model: AnyModel, populations: Populations) -> NDArray | None:
    """1 for each population that gets the input, and 0 for the others. None stands for all."""
    indices = population_indices(model, populations)
    if indices is None or model.populations is None:
        return None
    return 1.0 * np.isin(np.arange(model.populations), indices)
