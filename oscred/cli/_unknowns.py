"""The model of `oscred fit`, and which of its parameters are fitted."""

import inspect
import json
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

import oscred
from oscred import models, spreads
from oscred._support._checks import enforce, finite, positive
from oscred._support._math import cis
from oscred.cli._measurements import Taken
from oscred.cli._own_model import load_model
from oscred.fitting._terms import obstacle
from oscred.fitting._usual_bounds import usual_bounds
from oscred.io.study._from_fit import TOLERANCE
from oscred.io.study._numbers import number, unknown
from oscred.io.study._parts import MODELS, OWN, at, spelt
from oscred.signals._recording import to_the_ends

# The parameters that a comparison may drop, and what each stands for.
INGREDIENTS = {
    "coupling": "coupling",
    "alpha": "a phase lag",
    "sigma": "a spread of frequencies",
    "diffusion": "Gaussian noise",
    "gamma": "Cauchy noise",
}
_REAL, _KICK = ("sigma", "diffusion"), ("kick", "kick_phase")
_OF_THE_COUPLING = {"alpha", "nonlinearity"}
_WIDENINGS, _WIDER = 2, 4.0
_LARGEST_KICK = 2.0  # radians

Bounds = dict[str, tuple[Any, Any]]


class Fitted(NamedTuple):
    """`dropped` has the values that the comparison left out. Of `separate`, some were `asked`."""

    fit: "oscred.Fit"
    comparison: "oscred.Comparison | None"
    dropped: dict[str, float]
    separate: tuple[str, ...]
    asked: Sequence[str]


class Unknowns:
    """From `--model`, `--bounds`, `--hold` and `--stimulus`.

    Beside its own parameters a model gets `sigma` for a Gaussian spread and `diffusion`. With
    stimuli it gets their `kick`, which moves a phase by about kick·sin(kick_phase − φ), or the
    voltage of a neuron by kick.

    Attributes:
        name: That of the model in a study.
        added: The parameters that the command adds to it.
        held: The values that the user gave.
    """

    def __init__(
        self,
        model: str,
        bounds: Sequence[str],
        hold: Sequence[str],
        stimuli: Sequence[float],
        duration: float | None,
        independent: bool,
    ) -> None:
        self.name, self._function = _named(model)
        self._parameters = inspect.signature(self._function).parameters
        self._takes_any = any(p.kind == p.VAR_KEYWORD for p in self._parameters.values())
        # A model of the user's own keeps any of these names for itself.
        names = (*(() if self._takes_any else _REAL), *(_KICK if stimuli else ()))
        self.added = [name for name in names if name not in self._parameters]
        self.held = {k: _numbers("--hold", x) for k, x in self._pairs("--hold", hold, "alpha=0")}
        pairs = self._pairs("--bounds", bounds, "coupling=0:2")
        self._bounds = {name: _ends(text) for name, text in pairs}
        if shared := sorted(self.held.keys() & self._bounds.keys()):
            raise ValueError(f"{shared[0]!r} is in both --bounds and --hold. Choose one.")
        if independent:
            if "coupling" in self.held | self._bounds or "coupling" not in self._parameters:
                raise ValueError("--independent holds the model's `coupling` at 0. Leave one out.")
            self.held["coupling"] = 0
        if duration is not None and not stimuli:
            raise ValueError("--stimulus-duration needs the times of the stimuli, as --stimulus.")
        self._stimuli, self._duration = np.array(stimuli, float), duration
        enforce(
            finite("--stimulus", self._stimuli),
            positive("--stimulus-duration", 1 if duration is None else duration),
        )

    def fitted(self, taken: Taken, separate: Sequence[str], **search: Any) -> Fitted:
        """What was not given is decided by the data: the bounds, and which names are needed."""
        data, usual = taken.data, self._usual(taken.data)
        if not usual and not self._bounds:
            raise ValueError(
                "Name the parameters to fit, as in --bounds gamma=0:1. The model has "
                f"{', '.join(self._parameters)}."
            )
        if self._stimuli.size:
            usual |= self._of_stimuli(data, usual)
        free = [*separate, *(["omega"] if any(taken.labels) and "omega" in usual else ())]
        comparison, dropped = None, {}
        if optional := self._optional(data, usual):
            # A change of conditions, or another genotype, may alter every parameter.
            may_differ = any(taken.labels) or any(each.changes for each in data)
            comparison = oscred.compare_models(
                self._family({}),
                data,
                self._ordered(usual),
                optional,
                may_differ=[k for k in usual if may_differ and k not in _KICK],
                separate=free,
                **search,
            )
            free, dropped = comparison.separate, dict.fromkeys(comparison.dropped, 0.0)
            if "coupling" in dropped:
                dropped |= dict.fromkeys(_OF_THE_COUPLING & usual.keys(), 0.0)
        else:
            usual = {k: ends for k, ends in usual.items() if k not in _REAL or k not in self.added}
        usual = {name: ends for name, ends in usual.items() if name not in dropped}
        free = tuple(name for name in dict.fromkeys(free) if name not in dropped)
        if self._is_real(usual | self._bounds) and isinstance(data[0], oscred.PhaseSeries):
            data = [*map(to_the_ends, data)]

        def within(usual: Bounds) -> "oscred.Fit":
            function, bounds = self._family(dropped), self._ordered(usual)
            return oscred.fit(function, data, bounds, separate=free, **search)

        fit = within(usual)
        for _ in range(_WIDENINGS):
            tight = [
                name
                for name in usual.keys() & {"coupling", "gamma", *_REAL} - {*fit.undetermined}
                if np.max(fit.params[name]) > 0.9 * usual[name][1]
            ]
            if not tight:
                break
            usual |= {name: (0.0, _WIDER * usual[name][1]) for name in tight}
            fit = within(usual)
        return Fitted(fit, comparison, dropped, free, separate)

    def _family(self, dropped: Mapping[str, float]) -> Callable[..., "oscred.Model"]:
        known = self.held | dict(dropped)

        def family(**fitted: Any) -> "oscred.Model":
            values = known | fitted
            model = self._function(**{k: x for k, x in values.items() if k not in self.added})
            added = {k: values[k] for k in self.added if k in fitted or np.any(known.get(k, 0))}
            if "sigma" in added:
                model = model.with_spread(spreads.Normal(added["sigma"], tolerance=TOLERANCE))
            if "diffusion" in added:
                model = model.with_diffusion(added["diffusion"], tolerance=TOLERANCE)
            if "kick" not in added:
                return model
            strength = added["kick"] / (self._duration or 1.0)
            if isinstance(model, models.Neurons):
                return model.with_stimulus(current=self._pulses(strength))
            return model.with_stimulus(
                h=self._pulses(strength / 2 * cis(added.get("kick_phase", 0.0)))
            )

        return family

    def _pulses(self, amplitude: Any) -> "models.Pulse":
        return models.Pulse(self._stimuli, self._duration or 1.0, amplitude)

    def _ordered(self, usual: Bounds) -> Bounds:
        bounds = usual | self._bounds
        return {k: bounds[k] for k in (*self._parameters, *self.added) if k in bounds} | bounds

    def _example(self, usual: Bounds) -> "oscred.Model":
        """The model in the middle of the bounds, without what the command adds."""
        middle = {
            k: np.mean(np.broadcast_arrays(*x), axis=0) for k, x in self._ordered(usual).items()
        }
        return self._function(
            **{k: x for k, x in (self.held | middle).items() if k not in self.added}
        )

    def _is_real(self, bounds: Bounds) -> bool:
        """Whether the model has a spread or diffusion."""
        model = self._example(bounds)
        is_added = any(k in bounds or np.any(self.held.get(k, 0)) for k in _REAL if k in self.added)
        return is_added or model._spread is not None or model._diffusion is not None

    def _usual(self, data: list[Any]) -> Bounds:
        if not {"gamma", "omega"} <= self._parameters.keys():
            return {}
        free = {*self._parameters, *self.added} - self.held.keys() - self._bounds.keys()
        own = (self._parameters[k] for k in _REAL if k in self._parameters)
        free -= {x.name for x in own if x.default is not x.empty}  # it may mean anything
        if isinstance(data[0], oscred.MeanField):
            is_potential = [*data[0].quantities] == ["potential"]
            free = free - _OF_THE_COUPLING if is_potential and not self._bounds else set()
        elif data[0].populations.any():
            free = set()
        if not np.any(self.held.get("coupling", 1)):
            free -= _OF_THE_COUPLING
        return {k: ends for k, ends in usual_bounds(data).items() if k in free} if free else {}

    def _of_stimuli(self, data: list[Any], usual: Bounds) -> Bounds:
        first, last = min(x.ts[0] for x in data), max(x.ts[-1] for x in data)
        self._duration = self._duration or float(np.median(np.diff(data[0].ts)))
        if not ((self._stimuli > first - self._duration) & (self._stimuli < last)).any():
            raise ValueError(
                f"No --stimulus falls between {first:g} and {last:g}, where the data are."
            )
        bounds = {"kick": (0.0, _LARGEST_KICK), "kick_phase": (-np.pi, np.pi)}
        if isinstance(self._example(usual), models.Neurons):
            bounds = {"kick": (-5 * _LARGEST_KICK, 5 * _LARGEST_KICK)}
        return {
            k: x for k, x in bounds.items() if k in self.added and k not in self.held | self._bounds
        }

    def _optional(self, data: list[Any], usual: Bounds) -> list[str]:
        """Those that the data may do without."""
        if not usual or not isinstance(data[0], oscred.PhaseSeries):
            return []
        model = self._example(usual)
        if obstacle(model) or model._spread is not None or model._diffusion is not None:
            return []
        has_lag = "alpha" in usual and self._parameters["alpha"].default == 0
        return [k for k in INGREDIENTS if k in usual and (k != "alpha" or has_lag)]

    def _pairs(self, option: str, texts: Sequence[str], example: str) -> list[tuple[str, str]]:
        pairs = [(k.strip(), x) for k, _, x in (text.partition("=") for text in texts)]
        for index, (name, text) in enumerate(pairs):
            if not text or not name.isidentifier():
                raise ValueError(f"Write {option} as in {example}; got {texts[index]!r}.")
            if name not in (known := [*self._parameters, *self.added]) and not self._takes_any:
                raise ValueError(f"{option}: {unknown('parameter', name, known)}")
            if name in dict(pairs[:index]):
                raise ValueError(f"{option} names {name!r} twice. Leave one out.")
        return pairs


def _named(model: str) -> tuple[str, Callable[..., Any]]:
    if name := spelt(model, MODELS):
        return name, MODELS[name]
    if ":" not in model and not model.endswith(".py"):
        raise ValueError(f"--model: {unknown('model', model, MODELS)}")
    if not callable(function := load_model(model)):
        raise TypeError(f"--model: {model} must be a function from the parameters to a model.")
    return OWN, function


def _ends(text: str) -> tuple[Any, Any]:
    if text.count(":") != 1:
        raise ValueError(f"Write --bounds with a colon, as in coupling=0:2; got {text!r}.")
    low, high = (_numbers("--bounds", end) for end in text.split(":"))
    return low, high


def _numbers(option: str, text: str) -> Any:
    """A number, an angle, or a list in brackets. A whole number stays one, as an order must."""
    with at(option):
        if text.strip().startswith("["):
            return np.array(json.loads(text), float)
        return int(text) if option == "--hold" and text.strip().isdecimal() else number(text)
