"""A study, and what can be done with one.

Each table of the file becomes a builder: a function from a point, which maps the names of
parameters to numbers, to a model or a state. A command decides which names vary. The others are
held at their [values], and the builders are handed to the library as ordinary functions.
"""

import dataclasses
import inspect
import itertools
import math
from collections.abc import Callable, Container, Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from numpy.typing import NDArray

from oscred._result import about, store_at
from oscred._support._checks import as_count
from oscred._support._warnings import warn
from oscred.attractors._attractor import Attractor
from oscred.attractors.field._truncation import has_noise
from oscred.attractors.response._infinitesimal import InfinitesimalResponse, infinitesimal_response
from oscred.attractors.response._locking import USUAL_RATIOS
from oscred.attractors.search._find_attractors import search_model
from oscred.attractors.settling._classifier import Classifier
from oscred.batch._box import Box
from oscred.batch._grid_runs import Delivery, GridRuns
from oscred.batch._named_arguments import any_names
from oscred.batch._sweep import require_fits
from oscred.continuation._bifurcations import bifurcations
from oscred.continuation._diagram import Diagram
from oscred.control._desynchronize import desynchronize
from oscred.control._results import Descent, MinimalReset, Suppression
from oscred.control._scenarios import Scenarios
from oscred.control._suppress_synchrony import suppress_synchrony
from oscred.control.resets._minimal_reset import minimal_reset
from oscred.control.resets._sensitivity import SMALL_ERROR, cost_slopes
from oscred.control.rhythms._entrainment import entraining_stimulus
from oscred.control.rhythms._phase_shift import shifting_stimulus
from oscred.control.rhythms._result import RhythmStimulus
from oscred.control.waveforms._optimal_stimulus import optimal_stimulus
from oscred.control.waveforms._result import OptimalStimulus
from oscred.distributions import Distribution, PerPopulation, reset
from oscred.distributions._with_memory import with_auxiliary
from oscred.dynamics._channel import Channel
from oscred.dynamics._method import Method
from oscred.dynamics._system import State
from oscred.dynamics.descriptions._ensemble import Ensemble
from oscred.dynamics.descriptions._kernels import Kernels
from oscred.io._files import require_file
from oscred.io._fingerprint import fingerprint
from oscred.io._text import decode
from oscred.io.study._measured import Measured
from oscred.io.study._numbers import is_number, unknown
from oscred.io.study._on_attractor import OnAttractor
from oscred.io.study._parts import METHODS, Builder, Parts, at, warn_of_degrees
from oscred.io.study._schema import parse
from oscred.maps._basin_map import map_basins
from oscred.maps._results import BasinMap
from oscred.maps._variants import Variants
from oscred.models import Model
from oscred.models._pace import pace, round_time
from oscred.solve._run import Run
from oscred.solve._settings import Settings
from oscred.solve._simulate import simulate

if TYPE_CHECKING:
    from oscred.io.store._store import Store

_MOST_LISTED = 32  # populations, whose states are built one by one

Point = Mapping[str, Any]
OwnModel = Model | Callable[..., Model] | None


def read_study(path: str | PathLike[str], *, model: OwnModel = None) -> "Study":
    """Read and check a study file of at most 1 MB. Files that it names are relative to it.

    `model` is your own model, or a function that makes it from the keys of [model] and from any
    parameters of the study that it takes.
    """
    path = Path(path).expanduser()
    require_file(path, 1_000_000)
    with at(str(path)):
        return Study(decode(path.read_bytes())[0], path.parent, model=model)


class Study:
    """A model, a state, a reset and axes, from the text of a study file.

    Every result carries that text as `settings["study"]`, so `Study(text)` makes it again.
    `model` is as in `read_study`.

    Attributes:
        text: The text.
        sources: How each file of phases was read.
        labels: The names of the populations, if a file of numbers gives any.
        time_unit: That of the recording that the study was fitted to, if it is known.
        period: That of its oscillators, likewise.
    """

    def __init__(
        self, text: str, folder: str | PathLike[str] = ".", *, model: OwnModel = None
    ) -> None:
        self.text, self._sections = text, (sections := parse(text))
        if not sections.state and sections.needs_state:
            raise ValueError("state: this is missing.")
        declared = sections.names
        parts = Parts(declared, Path(folder))
        # The model is built in layers, and `parts.used` grows with each: without its current, which
        # decides the attractors; without inputs; with them; then the state; then the reset. The
        # names noted after each layer tell which parameters change what.
        steady = {key: x for key, x in sections.model.items() if key not in ("current", "edges")}
        self._is_own = model is not None
        lasting = parts.model(sections.model if self._is_own else steady, model)
        self._steady_model = self._bare = parts.real(lasting, sections)
        self._steady_names = [*parts.used]
        if not self._is_own:
            self._bare = parts.real(parts.model(sections.model, None), sections)
        self._bare_names = [*parts.used]
        self._inputs = [parts.input(table, k) for k, table in enumerate(sections.input)]
        self._model_names = [*parts.used]
        self._auxiliary = {
            k: parts.value(f"auxiliary.{k}", x) for k, x in sections.auxiliary.items()
        }
        self._states = [
            parts.state("state", state, attractor=OnAttractor, measured=Measured)
            for state in sections.state
        ]
        self._names_before_reset = [*parts.used]
        self._resets = [
            (r.population, parts.value("reset.fraction", r.fraction), parts.state("reset.to", r.to))
            for r in sections.reset
        ]
        for name in declared:
            if name not in parts.used or is_number(name):
                raise ValueError(
                    f"the parameter {name!r} is not used by the model, state, reset or input."
                )
        for name in sorted(parts.angles):
            for place, angles in sections.numbers_of(name).items():
                warn_of_degrees(place, max(angles, key=abs))
        self._names, self._found = declared, {}
        self._method: Method | None = None
        if sections.method:  # it takes no parameters, so it is built at once
            self._method = Parts([], Path()).named("method", sections.method, METHODS)({})
        self._options: Any = sections.solver.model_dump(exclude_none=True)
        self.sources = [measured.source for measured in parts.measured]
        self._notes = {"study": text, "sources": list(map(str, self.sources))}
        self.labels = parts.labels
        if self.labels:
            self._notes["labels"] = list(self.labels)
        if self._is_own:
            self._notes["function"] = getattr(model, "__name__", type(model).__name__)
            self._steady_names = self._lasting_names()
        with at("solver"):
            Settings.of(self._method, self._options)
        self.time_unit, self.period = sections.recording.time_unit, sections.recording.period
        if doubt := sections.recording.doubt:
            warn(f"Do not rely on what this study predicts: {doubt}.")

    @property
    def axes(self) -> tuple[str, ...]:
        """The names in [axes]."""
        return tuple(self._sections.axes)

    def simulate(self, **values: float) -> Run[Any]:
        """One run at the [values] of the file, or at these."""
        if unmatched := sorted(values.keys() - set(self._names)):
            raise unknown("parameter", unmatched[0], self._names)
        model, state = self._problem({}, values)
        t_final = self._sections.simulate.t_final or 20 * round_time(pace(model).phases, base=1000)
        ts = np.linspace(0, t_final, self._sections.simulate.times)
        run = simulate(model, state, ts, method=self._method, **self._options)
        return run.noting(**self._notes, values=self._held({}) | values)

    @overload
    def basin_map(
        self,
        *,
        size: int | None = None,
        progress: bool | None = None,
        store: None = None,
        distributed: bool = False,
    ) -> BasinMap: ...
    @overload
    def basin_map(
        self,
        *,
        size: int | None = None,
        progress: bool | None = None,
        store: str | PathLike[str],
        distributed: bool = False,
    ) -> "Store": ...
    def basin_map(
        self,
        *,
        size: int | None = None,
        progress: bool | None = None,
        store: str | PathLike[str] | None = None,
        distributed: bool = False,
    ) -> "BasinMap | Store":
        """The map over [axes]; `size` replaces their counts. The rest is as in `basin_map`."""
        if not self._sections.axes:
            raise ValueError("A basin map needs [axes] in the study.")
        size = None if size is None else as_count("size", size, most=10**7)
        axes = {name: axis.array(size) for name, axis in self._sections.axes.items()}
        require_fits(math.prod(map(len, axes.values())), is_stored=store is not None)
        return self._map(axes, Delivery(progress, store_at(store), distributed, self._notes))

    def minimal_reset(self, *, progress: bool | None = None) -> MinimalReset:
        """The search that [optimize] describes."""
        section, bounds = self._sections.optimize, self._bounds()
        fractions = [r.fraction for r in self._sections.reset if isinstance(r.fraction, str)]
        costly = [section.cost] if section.cost else [name for name in fractions if name in bounds]
        with at("optimize.cost"):
            if not costly:
                raise ValueError("name the parameter to make small")
            if unmatched := sorted(set(costly) - bounds.keys()):
                raise unknown("parameter of the search", unmatched[0], bounds)
        if not self._sections.errors:
            return self._least_reset(costly, section.margin, progress)
        if len(costly) > 1:
            raise ValueError("optimize.cost: with [errors] it must name one parameter.")
        if not (exact := self._least_reset(costly, {}, progress, is_final=False)).verified:
            return exact
        cost, margin = costly[0], dict(section.margin)
        if float(exact.cost or 0) <= bounds[cost][0]:  # no reset is needed, and so no margin
            return exact
        margin[cost] = margin.get(cost, 0) + math.hypot(*self._cost_slopes(cost, exact).values())
        best = self._least_reset(costly, margin, progress)
        remark = (
            f" It has a margin of {margin[cost]:.2g} in {cost}, with the errors of the fit; "
            f"without any, {exact.cost:.3g} would do."
        )
        return about(dataclasses.replace(best, message=best.message + remark), best.subject)

    def _least_reset(
        self,
        costly: list[str],
        margin: Mapping[str, float],
        progress: bool | None,
        is_final: bool = True,
    ) -> MinimalReset:
        section, bounds = self._sections.optimize, self._bounds()
        values = self._held(bounds)
        # A parameter with a margin but no bounds enters the search with bounds of no width.
        ranges = bounds | {name: (values[name], values[name]) for name in margin if name in values}
        model, state = self._problem({name: np.array(ends) for name, ends in ranges.items()}, {})
        found: Any = self._find
        if "period" in self._sections.model and bounds.keys() & set(self._model_names):
            found = self._attractors(self._held(bounds))  # each train has attractors of its own
        options: Any = self._search_options(section, progress) | {"attractors": found}
        options["ensemble"] = options["ensemble"] if is_final else None
        return minimal_reset(
            model,
            state,
            ranges,
            lambda **params: sum(params[name] for name in costly),
            margin=margin,
            **section.model_dump(include={"target", "samples", "starts", "seed", "trials"}),
            **options,
        )

    def _cost_slopes(self, cost: str, exact: MinimalReset) -> dict[str, float]:
        """By each of the [errors]."""
        errors, values = [*self._sections.errors], self._held(self._bounds())
        near = {name: values[name] + SMALL_ERROR * np.array([-1, 1]) for name in errors}
        ranges = {name: np.array(x) for name, x in self._bounds().items()} | near
        model, state = self._problem(ranges, {})
        found: Any = self._find(self._steady_model(values))
        t_max = self._sections.basin.t_max
        settings = Settings.for_gradient(len(ranges), self._method, self._options)
        box = Box({name: tuple(ends) for name, ends in ranges.items()}, None)
        cases = Scenarios(model, state, box, {}, found, exact.target, t_max, self._method, settings)
        point = (exact.params or {}) | {name: values[name] for name in errors}
        return cost_slopes(cases, point, cost, errors)

    def optimal_stimulus(
        self, *, duration: float | None = None, progress: bool | None = None
    ) -> OptimalStimulus:
        """The search that [stimulus] describes. The waveform takes the place of any [reset]."""
        section = self._sections.stimulus
        if (duration := section.duration if duration is None else duration) is None:
            raise ValueError(
                "A waveform needs a `duration`: give it in [stimulus], or pass --duration."
            )
        model, state = self._problem({}, {}, with_reset=False)
        with at("stimulus"):
            return optimal_stimulus(
                model,
                state,
                duration,
                **section.model_dump(exclude={"duration", "ensemble"}),
                **self._search_options(section, progress),
            )

    def desynchronize(self, *, progress: bool | None = None) -> Descent | Suppression:
        """What [desynchronize] describes: with a `window` that is `suppress_synchrony`."""
        if (section := self._sections.desynchronize) is None:
            raise ValueError("The study needs a [desynchronize] with a `t_final` or a `window`.")
        bounds = self._bounds("desynchronize")
        model, state = self._problem({name: np.array(ends) for name, ends in bounds.items()}, {})
        given = section.model_dump(exclude={"bounds"}, exclude_none=True)
        options = given | self._options | {"method": self._method}
        with at("desynchronize"):
            if section.window is None:
                return desynchronize(model, state, bounds, **options)
            return suppress_synchrony(model, state, bounds, progress=progress, **options)

    def bifurcations(self, *, progress: bool | None = None) -> Diagram:
        """The diagram that [bifurcations] describes; by default over the model's [axes]."""
        section, axes = self._sections.bifurcations, self._sections.axes.items()
        bounds = section.bounds or {
            name: axis.ends for name, axis in axes if name in self._model_names
        }
        if not bounds:
            raise ValueError(
                "A diagram needs a parameter of the model: write its name in quotes in [model], "
                "and its range in [bifurcations], as in bounds = { gamma = [0, 0.3] }."
            )
        if unmatched := sorted(bounds.keys() - set(self._model_names)):
            raise ValueError(f"bifurcations.bounds: {unmatched[0]!r} is no parameter of the model.")
        held = self._held(bounds)
        self._require_values(self._model_names, held | bounds)
        options = section.model_dump(exclude={"bounds", "quantity", "fractions"})
        with at("bifurcations"):
            diagram = bifurcations(
                _function(self._model, list(bounds), held), bounds, progress=progress, **options
            )
        return diagram.noting(**self._notes)

    def infinitesimal_response(self) -> InfinitesimalResponse:
        """The curve that [response] describes, for the model without its inputs."""
        phases = np.linspace(0, 2 * np.pi, self._sections.response.phases, endpoint=False)
        with at("response"):
            return infinitesimal_response(phases=phases, **self._rhythm())

    def locking_ranges(self, curve: InfinitesimalResponse) -> dict[str, tuple[float, float]]:
        """By ratio, for the study's one [input], if that is endless and goes where `curve` says."""
        if len(self._inputs) != 1 or not {*self._model_names} <= self._held({}).keys():
            return {}
        model, table = self._model(self._held({})), self._sections.input[0]
        where = Channel.of(model, table.get("channel"), table.get("populations"))
        endless = [stimulus for stimulus in model._stimuli().values() if not stimulus.ends]
        if where != curve._channel or not endless or not curve.can_lock:
            return {}
        return {ratio: curve.locking_range(endless[0], ratio) for ratio in USUAL_RATIOS}

    def entraining_stimulus(self) -> RhythmStimulus:
        """The waveform that [entrain] describes, in the channel of [response]."""
        if (section := self._sections.entrain) is None:
            raise ValueError("The study needs an [entrain] with a `period`.")
        with at("entrain"):
            return entraining_stimulus(**section.model_dump(), **self._rhythm())

    def shifting_stimulus(self) -> RhythmStimulus:
        """The waveform that [shift] describes, in the channel of [response]."""
        if (section := self._sections.shift) is None:
            raise ValueError("The study needs a [shift] with a `shift` and a `duration`.")
        with at("shift"):
            return shifting_stimulus(**section.model_dump(), **self._rhythm())

    def _rhythm(self) -> dict[str, Any]:
        """The arguments that [response] gives to every analysis of a rhythm."""
        section, values = self._sections.response, self._held({})
        self._require_values(self._steady_names, values)
        attractor = None
        if (index := section.attractor) is not None:
            found = self._attractors(values)
            if not -len(found) <= index < len(found):
                raise ValueError(f"`attractor` is {index}, and the model has only {found}")
            attractor = found[index]
        where = section.model_dump(include={"channel", "populations"})
        return where | {"model": self._steady_model(values), "attractor": attractor}

    def diagram_options(self, diagram: Diagram, progress: bool | None = None) -> dict[str, Any]:
        """What [bifurcations] asks of `diagram.plot`. Any `fractions` are over the other axes."""
        section = self._sections.bifurcations
        diagram.quantity(section.quantity)
        if section.fractions is None:
            return {"quantity": section.quantity}
        (name, (low, high)), *second = diagram.bounds.items()
        others = {
            k: x.array(x.count and min(x.count, 32))
            for k, x in self._sections.axes.items()
            if k != name
        }
        if second or not others:
            raise ValueError(
                "bifurcations.fractions: they need a diagram in one parameter, and [axes] over "
                "the state or the reset."
            )
        values = low + (high - low) * (np.arange(section.fractions) + 0.5) / section.fractions
        basins = self._map({name: values} | others, Delivery(progress))
        return {"quantity": section.quantity, "fractions": basins}

    def backdrop(self, size: int = 192) -> BasinMap | None:
        """The basin map over the bounds of the search, or None unless it has two parameters."""
        cells = (np.arange(size) + 0.5) / size
        axes = {
            name: low + (high - low) * cells
            for name, (low, high) in self._bounds().items()
            if high > low
        }
        if len(axes) != 2 or len(self._bounds()) != 2:
            return None
        return self._map(axes, Delivery(progress=False, explains=False))

    def _search_options(self, section: Any, progress: bool | None) -> dict[str, Any]:
        return self._options | {
            "attractors": self._find,
            "ensemble": section.ensemble and Ensemble(section.ensemble, section.seed),
            "t_max": self._sections.basin.t_max,
            "method": self._method,
            "progress": progress,
        }

    def _model(self, point: Point) -> Model:
        """The model at a point, with every [[input]] added."""
        model = self._bare(point)
        for add_input in self._inputs:
            model = add_input(model, point)
        return model

    def _bounds(self, section: str = "optimize") -> dict[str, tuple[float, float]]:
        """Those of a search; by default the ends of the [axes] that leave the attractors alone."""
        axes = self._sections.axes.items()
        bounds = getattr(self._sections, section).bounds or {
            name: axis.ends for name, axis in axes if name not in self._steady_names
        }
        if not bounds:
            raise ValueError(f"A search needs [axes] or `bounds` in [{section}].")
        if shared := sorted(bounds.keys() & set(self._steady_names)):
            raise ValueError(
                f"{section}.bounds: {shared[0]!r} changes the attractors, so it must be held."
            )
        return bounds

    def _map(self, axes: dict[str, NDArray], delivery: Delivery) -> Any:
        model, state = self._problem(axes, {})
        settings = Settings.of(self._method, self._options)
        runs = GridRuns(model, state, axes, self._method, settings, delivery=delivery)
        return map_basins(runs, self._find, self._sections.basin.t_max)

    def _lasting_names(self) -> list[str]:
        """Those that change the attractors of the user's model, as a single pulse's do not."""
        ends = {
            name: np.hstack([*self._sections.numbers_of(name).values()][:1])
            for name in self._bare_names
        }
        ends |= {
            k: np.array(x) for k, x in (self._sections.optimize.bounds or {}).items() if k in ends
        }
        if not ends:
            return []
        columns = Box(
            {name: (x.min(), x.max()) for name, x in ends.items()}, (), any_names
        ).spread()
        return Variants(_function(self._bare, list(ends), {}), columns).moving()

    def _require_values(self, names: list[str], given: Point) -> None:
        for name in names:
            if name not in given:
                raise ValueError(f"The parameter {name!r} needs a number in [values].")

    def _held(self, varied: Container[str]) -> dict[str, float]:
        """The [values] of the parameters that do not vary."""
        return {name: value for name, value in self._sections.values.items() if name not in varied}

    def _problem(
        self, varied: dict[str, NDArray], given: Point, with_reset: bool = True
    ) -> tuple[Any, Any]:
        """The model and the state, as functions of the `varied` names if they use any."""
        held = self._held(varied) | dict(given)
        if not self._states:
            raise ValueError("state: this is missing.")
        self._require_values(self._names if with_reset else self._names_before_reset, held | varied)
        middle = held | {name: float(values[len(values) // 2]) for name, values in varied.items()}
        populations = self._model(middle).populations
        before = self._unperturbed(middle, varied, populations)

        def state(point: Point) -> State:
            states, values = before(point), {k: x(point) for k, x in self._auxiliary.items()}
            states = with_auxiliary(states, **values) if values else states
            if isinstance(states, PerPopulation):
                return self._reset_network(states, point) if with_reset else states
            if with_reset:
                states = [self._reset(each, p, point) for p, each in enumerate(states)]
            return states[0] if populations is None else tuple(states)

        for population, *_ in self._resets:
            with at("reset"):
                as_count("population", population or 0, least=0, most=(populations or 1) - 1)
        state(middle)  # so that a constant out of range is an error, and not a failed map
        model_names = [name for name in varied if name in self._model_names]
        return _function(self._model, model_names, held), _function(state, list(varied), held)

    def _reset(self, state: Distribution, population: int, point: Point) -> Distribution:
        groups = [
            (size(point), to(point)) for p, size, to in self._resets if p in (None, population)
        ]
        with at("reset"):
            return reset(state, *map(list, zip(*groups, strict=True))) if groups else state

    def _reset_network(self, state: PerPopulation, point: Point) -> PerPopulation:
        everyone = np.arange(len(state))
        groups = [
            (
                jnp.asarray(size(point)) * (everyone == p if p is not None else everyone >= 0),
                to(point),
            )
            for p, size, to in self._resets
        ]
        with at("reset"):
            return reset(state, *map(list, zip(*groups, strict=True))) if groups else state

    def _unperturbed(
        self, middle: Point, varied: dict[str, NDArray], populations: int | None
    ) -> Builder:
        """The state before the reset: a list with that of each population, or a `PerPopulation`."""
        count = populations or 1
        if len(self._states) not in (1, count):
            raise ValueError(f"state: {len(self._states)} are given for {count} population(s).")
        is_network = len(self._states) == 1 and (
            count > _MOST_LISTED or isinstance(self._states[0](middle), PerPopulation)
        )
        builders = self._states * (1 if is_network else count // len(self._states))

        # No search can run inside a scan, so it is done beforehand for each model.
        names = [name for name in varied if name in self._steady_names]
        first = [builder(middle) for builder in builders]
        if any(isinstance(state, OnAttractor) for state in first):
            as_count("the number of models", math.prod(len(varied[n]) for n in names), most=1000)
            rows = list(itertools.product(*(map(float, varied[name]) for name in names)))
            found = [
                self._attractors(dict(middle) | dict(zip(names, row, strict=True))) for row in rows
            ]
            for p, given in enumerate(first):
                if isinstance(given, OnAttractor):
                    builders[p] = given.builder(None if is_network else p, names, rows, found)
        for p, given in enumerate(first):
            if isinstance(given, Measured):  # what was measured does not change with the model
                state = given.under(self._model(middle), p)
                builders[p] = lambda point, state=state: state
        if not is_network:
            return lambda point: [builder(point) for builder in builders]
        if not isinstance(whole := builders[0](middle), PerPopulation):
            return lambda point: PerPopulation.alike(builders[0](point), count)
        if len(whole) != populations:
            raise ValueError(f"state: it has {len(whole)} values for {count} population(s).")
        return builders[0]

    def _attractors(self, point: Point) -> tuple[Attractor, ...]:
        return self._find(self._steady_model(point)).attractors

    def _find(self, model: Model) -> Classifier:
        """The attractors of a model. A study searches once for each."""
        if (key := str(fingerprint(model))) not in self._found:
            on_manifold = self._sections.basin.manifold_only
            if not on_manifold and not has_noise(model, Kernels()):
                raise ValueError(
                    "With gamma = 0 the Ott–Antonsen manifold does not attract. Raise gamma, or "
                    "set manifold_only = true in [basin] if every state lies on it."
                )
            self._found[key] = search_model(model, manifold_only=on_manifold)
        return self._found[key]


def _function(builder: Builder, names: list[str], held: Point) -> Any:
    """What `builder` makes, as a function with these parameters if there are any."""
    if not names:
        return builder(held)

    def study(**point: ArrayLike) -> Any:
        return builder({**held, **point})

    # Scans match their axes to the names in the signature.
    parameters = [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY) for name in names]
    study.__signature__ = inspect.Signature(parameters)  # pyright: ignore[reportFunctionMemberAccess]
    return study
