"""The nominal problem, and its variants under stated errors in the parameters."""

import contextlib
import itertools
from collections.abc import Mapping, Sequence

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from oscred._support._checks import as_count, as_real, enforce, non_negative
from oscred.attractors._attractor import AttractorLike, as_attractors
from oscred.attractors.search._find_attractors import can_search
from oscred.attractors.search._given_starts import states_at
from oscred.attractors.search._listed import GivenAttractors, classifier_for
from oscred.attractors.settling._classifier import Classifier
from oscred.attractors.settling._settle import Settle
from oscred.batch._box import Box
from oscred.batch._grid_runs import Delivery, GridRuns
from oscred.batch._named_arguments import GivenModel, GivenState, evaluate, is_function, taken_names
from oscred.batch._system_family import SystemFamily
from oscred.control._lingering import Lingering, obstacle, target_index
from oscred.dynamics._method import Method
from oscred.dynamics._system import State, System, require_model
from oscred.dynamics.descriptions._ensemble import Ensemble
from oscred.dynamics.descriptions._hierarchy import UsualHierarchy
from oscred.maps._basin_map import map_basins
from oscred.maps._estimate import Estimate, share_of
from oscred.maps._variants import Variants
from oscred.models import Model
from oscred.solve._settings import Settings

_MOST_ERRORS = 4

Errors = dict[str, float]


class Scenarios:
    """Builds the run for each combination of errors, with the attractors of its own model."""

    def __init__(
        self,
        model: GivenModel,
        state: GivenState,
        box: Box,
        margin: Mapping[str, float],
        attractors: GivenAttractors,
        target: int | AttractorLike,
        t_max: ArrayLike | None,
        method: Method | None,
        settings: Settings,
    ) -> None:
        as_count("len(margin)", len(margin), least=0, most=_MOST_ERRORS)
        self.margin = {name: float(as_real(f"margin[{name!r}]", x)) for name, x in margin.items()}
        enforce(*(non_negative(f"margin[{name!r}]", x) for name, x in self.margin.items()))
        self.model, self.state, self.box = model, state, box
        self.t_max, self.method, self.settings = t_max, method, settings
        self._model_names = taken_names(model, box.names) if is_function(model) else []
        self._given, self._found = attractors, {}
        corners = [box.at(np.full(box.size, share)) for share in (0.0, 0.5, 1.0)]
        self._states, self._chain = states_at(state, corners), None
        if method is None and (self.margin or is_function(model)):
            self._chain = _chain_for(model, corners)

        self.nominal = self._build({}, target)
        self.target = int(self.nominal.target)
        self.one_model, self.classifier = next(iter(self._found.values()))
        template = self.nominal.settle.family.template
        self.attractors = self.classifier.fitted_to(template).attractors
        origins = as_attractors(self._states, template.model)
        self.obstacle = obstacle(self.one_model, method, self.classifier, self.target, origins)

    def corners(self) -> list[Errors]:
        """What the search holds to: the extreme errors."""
        return self._combinations({name: (-1, 1) for name in self.margin})

    def lattice(self) -> list[Errors]:
        """What the verification runs: errors between the extremes as well."""
        coarse, fine = (-1, 0, 1), (-1, -0.5, 0, 0.5, 1)
        is_cheap = len(self.margin) < 3
        return self._combinations(
            {n: fine if is_cheap and not self._moves_model(n) else coarse for n in self.margin}
        )

    def under(self, errors: Errors) -> Lingering:
        return self._build(errors, self.attractors[self.target]) if errors else self.nominal

    def success(
        self, model: Model, state: State, ensemble: Ensemble, trials: int, progress: bool | None
    ) -> Estimate:
        """The share of finite populations that reach the target."""
        axes, delivery = {"unused": [0]}, Delivery(progress, explains=False)
        runs = GridRuns(
            model, lambda unused: state, axes, ensemble, Settings(), False, trials, delivery
        )
        is_alike = eqx.tree_equal(ensemble.noise, getattr(self.method, "noise", None))
        classifier = self.classifier if is_alike else self.classifier.unproven()
        labels = map_basins(runs, classifier, self.t_max).labels[0]
        return share_of(labels, self.target, len(self.attractors), confidence=0.95)

    def _combinations(self, levels: Mapping[str, Sequence[float]]) -> list[Errors]:
        errors = [[(name, level * self.margin[name]) for level in levels[name]] for name in levels]
        return [dict(pairs) for pairs in itertools.product(*errors)]

    def _moves_model(self, name: str) -> bool:
        return name in self._model_names or name not in self.box.names

    def _build(self, errors: Mapping[str, float], target: int | AttractorLike) -> Lingering:
        errors = dict.fromkeys(self.margin, 0.0) | dict(errors)

        def mistaken(params: Mapping[str, Array]) -> dict[str, Array]:
            return {k: v + errors[k] if k in errors else v for k, v in params.items()}

        def model(**params: Array) -> Model:
            exact = require_model(evaluate(self.model, mistaken(params)))
            own = {name: error for name, error in errors.items() if name not in params}
            return exact.replace(**{k: getattr(exact, k, 0) + error for k, error in own.items()})

        def state(**params: Array) -> State:
            return evaluate(self.state, mistaken(params))

        method = self.method or self._chain
        family = SystemFamily(model, state, self.box.example, method, self.settings)
        key = tuple(error for name, error in errors.items() if self._moves_model(name))
        if key not in self._found:
            self._found[key] = self._attractors(model, family.template, is_nominal=not any(key))
        classifier = self._found[key][1]
        index = target_index(target, classifier, family.template)
        return Lingering(Settle.of(family, classifier, self.t_max), jnp.asarray(index))

    def _attractors(
        self, model: GivenModel, template: System, is_nominal: bool
    ) -> tuple[Model | None, Classifier]:
        """The one model of all the bounds if there is one, and its attractors.

        Those that the user gave serve wherever none can be found.
        """
        columns = self.box.spread(held=set(self.box.names) - set(self._model_names))
        is_given = is_nominal and not is_function(self.model)
        one = Variants(self.model if is_given else model, columns).single()
        given = self._given
        if not is_nominal and can_search(one, self.method):
            given = None
        elif not is_nominal and isinstance(given, Classifier):  # it holds for the nominal model
            given = given.attractors
        origins = as_attractors(self._states, template.model)
        return one, classifier_for(one, self.method, template, given, origins=origins)


def _chain_for(model: GivenModel, points: Sequence[Mapping[str, ArrayLike]]) -> Method | None:
    """Under diffusion, a traced model cannot say how few moments it needs, and gets far more."""
    models = []
    for point in points:
        with contextlib.suppress(ValueError):  # a model need not exist on its bounds
            models.append(require_model(evaluate(model, point)))
    return UsualHierarchy(models) if models and models[0]._diffusion is not None else None


def require_ensemble(ensemble: object) -> None:
    if ensemble is not None and not isinstance(ensemble, Ensemble):
        raise TypeError(f"`ensemble` must be an oscred.Ensemble, got {ensemble!r}.")
