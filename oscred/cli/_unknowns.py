"""The model of `oscred fit`, and which of its parameters are fitted."""

import functools
import inspect
import json
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

import oscred
from oscred.cli._own_model import load_model
from oscred.fitting._usual_bounds import usual_bounds
from oscred.io.study._numbers import number, unknown
from oscred.io.study._parts import MODELS, OWN, at, spelt

_WIDENINGS, _WIDER = 2, 4.0


class Unknowns:
    """From `--model`, `--bounds` and `--hold`.

    Attributes:
        name: That of the model in a study.
        held: The values that the user gave.
    """

    def __init__(self, model: str, bounds: Sequence[str], hold: Sequence[str]) -> None:
        self.name, self._function = _named(model)
        self._parameters = inspect.signature(self._function).parameters
        self.held = {k: _numbers("--hold", x) for k, x in self._pairs("--hold", hold, "alpha=0")}
        pairs = self._pairs("--bounds", bounds, "coupling=0:2")
        self._bounds = {name: _ends(text) for name, text in pairs}
        if shared := sorted(self.held.keys() & self._bounds.keys()):
            raise ValueError(f"{shared[0]!r} is in both --bounds and --hold. Choose one.")

    def fitted(self, data: list[Any], **options: Any) -> "oscred.Fit":
        """Bounds that were not given come from the phases, and widen if an estimate is on one."""
        function, usual = functools.partial(self._function, **self.held), self._usual(data)
        if not usual and not self._bounds:
            raise ValueError(
                "Name the parameters to fit, as in --bounds gamma=0:1. The model has "
                f"{', '.join(self._parameters)}."
            )

        def within(bounds: dict[str, tuple[float, float]]) -> "oscred.Fit":
            ordered = {name: bounds[name] for name in self._parameters if name in bounds}
            return oscred.fit(function, data, ordered | bounds, **options)

        fit = within(usual | self._bounds)
        for _ in range(_WIDENINGS):
            tight = [
                name
                for name in usual.keys() & {"coupling", "gamma"} - {*fit.undetermined}
                if np.max(fit.params[name]) > 0.9 * usual[name][1]
            ]
            if not tight:
                break
            usual |= {name: (0.0, _WIDER * usual[name][1]) for name in tight}
            fit = within(usual | self._bounds)
        return fit

    def _usual(self, data: list[Any]) -> dict[str, tuple[float, float]]:
        is_kin = {"gamma", "omega"} <= self._parameters.keys()
        if not is_kin or not isinstance(data[0], oscred.PhaseSeries) or data[0].populations.any():
            return {}
        free = self._parameters.keys() - self.held.keys() - self._bounds.keys()
        return {name: ends for name, ends in usual_bounds(data).items() if name in free}

    def _pairs(self, option: str, texts: Sequence[str], example: str) -> list[tuple[str, str]]:
        pairs = [(k.strip(), x) for k, _, x in (text.partition("=") for text in texts)]
        takes_any = any(p.kind == p.VAR_KEYWORD for p in self._parameters.values())
        for index, (name, text) in enumerate(pairs):
            if not text or not name.isidentifier():
                raise ValueError(f"Write {option} as in {example}; got {texts[index]!r}.")
            if name not in self._parameters and not takes_any:
                raise ValueError(f"{option}: {unknown('parameter', name, self._parameters)}")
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
