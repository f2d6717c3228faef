"""Tables of a study file as functions from the named parameters to models and states."""

import contextlib
import inspect
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from oscred import distributions as dist
from oscred import models, spreads
from oscred._support._checks import as_real
from oscred._support._math import cis
from oscred._support._warnings import warn
from oscred.batch._named_arguments import GivenModel
from oscred.dynamics._noise import GaussianNoise, StableNoise
from oscred.dynamics._system import require_model
from oscred.dynamics.descriptions._beta_hierarchy import BetaHierarchy
from oscred.dynamics.descriptions._ensemble import Ensemble
from oscred.dynamics.descriptions._hierarchy import Hierarchy
from oscred.dynamics.descriptions._kernels import Kernels
from oscred.dynamics.descriptions._ott_antonsen import OttAntonsen
from oscred.dynamics.descriptions._three_variables import ThreeVariables
from oscred.dynamics.descriptions._watanabe_strogatz import WatanabeStrogatz
from oscred.io._matrix import read_matrix
from oscred.io.phases._measured import MeasuredPhases, read_phases
from oscred.io.study._feedback import Feedback
from oscred.io.study._numbers import is_number, number, unknown
from oscred.io.study._schema import Part, Sections, located
from oscred.models._additions import channel_of

Builder = Callable[[Mapping[str, Any]], Any]


def _by_name(
    *things: Callable[..., object], **others: Callable[..., object]
) -> dict[str, Callable[..., object]]:
    """Classes under their names in a study file: `WrappedCauchy` is "wrapped_cauchy"."""

    def snake(name: str) -> str:
        return re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower()

    return {snake(thing.__name__): thing for thing in things} | others


def _ensemble(
    size: int,
    seed: int = 0,
    dt: ArrayLike | None = None,
    frequency_share: ArrayLike = 0.0,
    noise: GaussianNoise | StableNoise | None = None,
) -> Ensemble:
    return Ensemble(size, seed, dt=dt, frequency_share=frequency_share, noise=noise)


MODELS = _by_name(
    models.Bistable, models.Josephson, models.KuramotoSakaguchi, models.ForcedKuramoto,
    models.TwoPopulations, models.BimodalKuramoto, models.KuramotoNetwork, models.QIF,
    models.SynapticQIF, models.DepressingQIF, models.ExcitatoryInhibitory, models.ThetaNeurons,
    models.Winfree, models.LoadedJosephson, models.DelayedKuramoto, models.NonlinearKuramoto,
    models.Ring, qif_network=models.QIFNetwork, qif_ring=models.QIFRing,
)  # fmt: skip
STATES = _by_name(
    dist.Uniform, dist.Delta, dist.WrappedCauchy, dist.Cardioid, dist.HalfUniform, dist.Sawtooth,
    dist.KatoJones, dist.Binomial, dist.VonMises, dist.Fourier, dist.FreeForm, dist.Samples,
    dist.Mixture, rate_and_voltage=models.QIF.state,
)  # fmt: skip
METHODS = _by_name(
    Kernels, ThreeVariables, OttAntonsen, WatanabeStrogatz, Hierarchy, BetaHierarchy,
    ensemble=_ensemble,
)  # fmt: skip
_NOISES = _by_name(gaussian=GaussianNoise, stable=StableNoise)
_SPREADS = _by_name(
    spreads.Normal, spreads.Uniform, spreads.Cauchy, spreads.Measured, spreads.Mixture
)
_SHAPES = _by_name(models.Pulse, models.Biphasic, models.Sinusoid, models.Waveform, models.Train)
OWN = "own"
_ANGLES = {"phase", "phases", "rotate", "theta0", "alpha", "beta"}
# Keys that fix the structure of what is built, and so cannot name a parameter.
_TAKEN_AS_WRITTEN = {"m", "order", "size", "seed", "variant", "compress", "max_kappa", "tolerance"}


@contextlib.contextmanager
def at(place: str) -> Iterator[None]:
    """Say where in the file an error lies, unless it says so already."""
    try:
        yield
    except (ValueError, TypeError) as error:
        raise ValueError(
            str(error) if str(error).startswith(place) else located(place, str(error))
        ) from None


class Parts:
    """Turns tables into builders, and notes the parameters and the files that they use."""

    def __init__(self, declared: list[str], folder: Path) -> None:
        self.declared, self.folder = declared, folder
        self.used: list[str] = []
        self.angles: set[str] = set()
        self.measured: list[MeasuredPhases] = []
        self.labels: tuple[str, ...] | None = None

    def named(self, place: str, table: object, choices: Mapping[str, Any]) -> Builder:
        """A table with a `name`, whose other keys are the arguments of what it names."""
        with at(place):
            if not isinstance(table, dict) or not isinstance(table.get("name"), str):
                raise ValueError(f"a table with a `name` is needed, one of {', '.join(choices)}")
            if (name := spelt(table["name"], choices)) is None:
                raise unknown("name", table["name"], choices)
        return self._call(place, choices[name], {k: v for k, v in table.items() if k != "name"})

    def model(self, table: Part, own: GivenModel | None) -> Builder:
        """The ready-made model that the table names, or else the user's `own`."""
        name = str(table.get("name", OWN))
        if own is None and (spelt(name, [OWN]) or re.search(r"\.py\b|:", name)):
            raise ValueError(
                "model: give the `name` of a ready-made model, or pass your own with --model "
                "FILE.py:FUNCTION (in Python, `model=`). A study never runs code by itself."
            )
        if own is None:
            return self.named("model", table, MODELS)
        function: Any = own if callable(own) else lambda: own
        # Your function gets the keys of [model], and any parameter of the study that it names.
        keys = {} if spelt(name, MODELS) else {k: x for k, x in table.items() if k != "name"}
        if spelt(name, MODELS) and len(table) > 1:
            warn(f"model: the keys of {name!r} are not used, since your own model replaces it.")
        keys = {
            name: name for name in self.declared if name in inspect.signature(function).parameters
        } | keys
        _require_keys("model", function, keys)
        whole = {key: x for key, x in keys.items() if isinstance(x, int)}  # such as an order
        builders = {
            key: self.value(f"model.{key}", x) for key, x in keys.items() if key not in whole
        }

        def build(point: Mapping[str, ArrayLike]) -> models.Model:
            with at("model"):
                return require_model(
                    function(**whole, **{key: b(point) for key, b in builders.items()})
                )

        return build

    def real(self, model: Builder, sections: Sections) -> Builder:
        """The model with the [spread] and the [diffusion] of the study."""
        each = [self.named("spread", table, _SPREADS) for table in sections.spread]
        diffusion = sections.diffusion
        strength = diffusion and self.value("diffusion.strength", diffusion.strength)

        def build(point: Mapping[str, ArrayLike]) -> models.Model:
            built = model(point)
            if spread := [builder(point) for builder in each]:
                with at("spread"):
                    built = built.with_spread(spread if len(spread) > 1 else spread[0])
            if diffusion and strength:
                with at("diffusion"):
                    built = built.with_diffusion(strength(point), tolerance=diffusion.tolerance)
            return built

        return build

    def input(
        self, table: Part, index: int
    ) -> Callable[[models.Model, Mapping[str, ArrayLike]], models.Model]:
        """What adds a stimulus or a feedback to a model."""
        where = {key: table.get(key) for key in ("channel", "populations")}
        own = {key: x for key, x in table.items() if key not in where}
        build = self.named("input", own, _SHAPES | {"feedback": Feedback})

        def added(model: models.Model, point: Mapping[str, ArrayLike]) -> models.Model:
            with at("input"):
                term, channel = build(point), channel_of(model, where["channel"])
                if isinstance(term, Feedback):
                    return term.added_to(model, channel, where["populations"], index)
                return model.with_stimulus(**{channel: term}, populations=where["populations"])

        return added

    def state(self, place: str, table: object, **others: Callable[..., object]) -> Builder:
        if isinstance(table, dict) and str(table.get("name")).lower() == "phases":
            return self._phases(place, table)
        return self.named(place, table, STATES | {"phases": None} | others)

    def value(self, place: str, value: object) -> Builder:
        """A number, an angle, a name, a sum, a complex number, a list of such, or a file."""
        if isinstance(value, dict) and "file" in value:
            return self._file(place, value)
        if isinstance(value, list):
            items = [self.value(place, item) for item in value]
            return lambda point: [item(point) for item in items]
        if isinstance(value, dict) and "value" in value:
            return self._linear(place, value)
        if isinstance(value, dict):
            return self._call(place, _cartesian if value.keys() & {"re", "im"} else _polar, value)
        with at(place):
            if isinstance(value, str) and value.isidentifier() and not is_number(value):
                if value not in self.declared:
                    raise unknown("parameter in [axes] or [values]", value, self.declared)
                if value not in self.used:
                    self.used.append(value)
                if _is_angle(place):
                    self.angles.add(value)
                return lambda point: point[value]
            constant = number(value)
        if _is_angle(place) and not isinstance(value, str):
            warn_of_degrees(place, constant)
        return lambda point: constant

    def _linear(self, place: str, table: Part) -> Builder:
        """A `value`, plus each parameter that the table names times its number."""
        base = self.value(place, table["value"])
        with at(place):
            terms = [(self.value(place, k), number(x)) for k, x in table.items() if k != "value"]
        return lambda point: base(point) + sum(factor * name(point) for name, factor in terms)

    def _call(self, place: str, function: Callable[..., object], arguments: Part) -> Builder:
        """A builder that calls `function` with the values of a table at a point."""
        _require_keys(place, function, arguments)
        builders = {key: self._argument(f"{place}.{key}", key, x) for key, x in arguments.items()}

        def build(point: Mapping[str, ArrayLike]) -> object:
            with at(place):
                return function(**{key: builder(point) for key, builder in builders.items()})

        return build

    def _argument(self, place: str, key: str, value: Any) -> Builder:
        if key in _TAKEN_AS_WRITTEN or key == "index":
            return lambda point: value
        if key == "components" and isinstance(value, list):
            is_spread = place.startswith("spread")
            parts = [
                self.named(place, x, _SPREADS) if is_spread else self.state(place, x) for x in value
            ]
            return lambda point: [part(point) for part in parts]
        if key == "shape":
            return self.named(place, value, _SHAPES)
        if key == "current":
            return self._call(place, models.Pulse, value)
        return self.named(place, value, _NOISES) if key == "noise" else self.value(place, value)

    def _file(self, place: str, table: Part) -> Builder:
        """A matrix or a list of numbers, which a parameter may scale."""

        def numbers(
            file: str, times: Any = 1.0, over: Any = 1.0, transpose: Any = False,
            labels: Any = None, sheet: Any = None, decimal: Any = None, encoding: Any = None,
        ) -> Builder:  # fmt: skip
            path, names = (x and self.folder / Path(str(x)).expanduser() for x in (file, labels))
            try:
                options = {"sheet": sheet, "decimal": decimal, "encoding": encoding}
                values, names = read_matrix(path, labels=names, **options)  # pyright: ignore[reportArgumentType]
            except ValueError as error:
                raise ValueError(re.sub(r"--([\w-]+)", _as_key, str(error))) from None
            if not isinstance(transpose, bool):
                raise ValueError(f"`transpose` must be true or false, got {transpose!r}")
            if place.endswith(".delays") and (values < 0).any():
                row, *column = np.argwhere(values < 0)[0]
                where = f"row {row + 1}" + (f", column {column[0] + 1}" if column else "")
                raise ValueError(f"{path}: {where} is {values[row, *column]:g}, a negative delay")
            self._note_labels(names)
            values = values.T if transpose else values
            factor, divisor = (
                self.value(f"{place}.{k}", x) for k, x in (("times", times), ("over", over))
            )
            return lambda point: as_real(place, values, ndim=None) * factor(point) / divisor(point)

        _require_keys(place, numbers, table)
        with at(place):
            return numbers(**table)

    def _note_labels(self, names: tuple[str, ...] | None) -> None:
        known = self.labels
        if names and known and names != known and sorted(names) == sorted(known):
            raise ValueError("its populations are in another order than those of an earlier file")
        self.labels = known or names

    def _phases(self, place: str, table: Part) -> Builder:
        def phases(
            file: str, unit: Any = None, column: Any = None, weights: Any = None, sheet: Any = None,
            decimal: Any = None, missing: Any = None, period: Any = None, peak_times: Any = False,
            compress: Any = "auto", rotate: Any = None, encoding: Any = None,
        ) -> Builder:  # fmt: skip
            options = {"column": column, "weights": weights, "sheet": sheet, "decimal": decimal}
            options |= {"missing": missing, "period": period, "peak_times": peak_times}
            options |= {"encoding": encoding}
            try:
                path = self.folder / Path(str(file)).expanduser()
                measured = read_phases(path, unit=unit, compress=compress, **options)
            except ValueError as error:
                raise ValueError(re.sub(r"--([\w-]+)", _as_key, str(error))) from None
            self.measured.append(measured)
            if rotate is None:
                return lambda point: measured
            angle = self.value(f"{place}.rotate", rotate)
            return lambda point: measured.rotate(angle(point))

        arguments = {key: value for key, value in table.items() if key != "name"}
        _require_keys(place, phases, arguments)
        with at(place):
            return phases(**arguments)


def warn_of_degrees(place: str, angle: float) -> None:
    """Few people mean more than two turns in radians."""
    if abs(angle) > 4.01 * math.pi:
        warn(
            f"{place}: angles are in radians, so {angle:g} is {abs(angle) / math.tau:.1f} turns. "
            f'For degrees, write "{angle:g}deg", with the quotes.'
        )


def spelt(word: str, names: Iterable[str]) -> str | None:
    """The name that a word stands for, in any case and with or without underscores."""
    return {name.replace("_", ""): name for name in names}.get(re.sub(r"[-–_ ]", "", word).lower())


def _is_angle(place: str) -> bool:
    return place.rpartition(".")[2] in _ANGLES and not place.startswith("method")


def _require_keys(place: str, function: Callable[..., object], arguments: object) -> None:
    """The keys of a table must be arguments of `function`, and include all that it needs."""
    given = inspect.signature(function).parameters.values()
    parameters = {p.name: p for p in given if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}
    with at(place):
        if not isinstance(arguments, dict):
            raise ValueError(f"a table with the keys {', '.join(parameters)} is needed")
        for key in arguments:
            if key not in parameters and len(parameters) == len(given):
                raise unknown("key", key, parameters)
        for key, parameter in parameters.items():
            if parameter.default is parameter.empty and key not in arguments:
                raise ValueError(f"the key {key!r} is missing")


def _as_key(option: re.Match[str]) -> str:
    """The reader's errors name flags of the command line, which in a study are keys."""
    return f"the key `{option[1].replace('-', '_')}`"


def _cartesian(re: ArrayLike = 0.0, im: ArrayLike = 0.0) -> Array:
    return jnp.asarray(re) + 1j * jnp.asarray(im)


def _polar(modulus: ArrayLike, phase: ArrayLike = 0.0) -> Array:
    return jnp.asarray(modulus) * cis(jnp.asarray(phase))
