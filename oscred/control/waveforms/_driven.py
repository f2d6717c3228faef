"""A system with an input in one of its channels, on the way to a target."""

import dataclasses
import functools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from oscred._compiler import compiled, stage
from oscred._support._checks import as_real
from oscred._support._packing import pack, unpack
from oscred.attractors._attractor import Attractor
from oscred.attractors._distance import shape_of
from oscred.attractors.field._truncation import Truncation
from oscred.attractors.field._vector_field import VectorField
from oscred.attractors.settling._classifier import Classifier, has_settled
from oscred.attractors.settling._settle import Settle
from oscred.batch._family import Point
from oscred.control._lingering import Lingering, smooth_minimum
from oscred.dynamics._channel import Channel
from oscred.dynamics._system import System, Variables
from oscred.models import Waveform
from oscred.models._forcing import Edges
from oscred.models._pace import pace
from oscred.solve._settings import Settings, with_settings
from oscred.solve.tape._controlled import Controlled, Proximity

_FARTHEST = 0.4  # caps the room that a widened neighbourhood may take, as for a lone attractor
_SHORTEST_STEP = 5e-4  # in the model's time scale. A search would then take hours.


class Driven(Controlled):
    """The controlled system that the tape integrates, with its distances from the attractors.

    The tape takes ordinary differential equations only, so a model with delays is approximated by
    its delay line. `replayed` checks the result with the exact equations.
    """

    system: System
    classifier: Classifier
    gain: Array
    longest_step: Array
    patience: Array
    channel: Channel = eqx.field(static=True)
    target: int = eqx.field(static=True)

    @staticmethod
    def of(
        scenario: Lingering, point: Point, gain: float, channel: Channel, duration: float
    ) -> "Driven":
        settle, target = scenario.settle, int(scenario.target)
        system, patience = _built(settle, point)
        model, attractors = system.model, settle.classifier.having().values()
        chart = next((a._chart for a in attractors if a._chart), None)
        description, line = Truncation.like(chart, model, system.method)
        # Off the manifold, the attractors' few moments serve these rough runs too.
        is_shorter = chart is not None and chart.order > 1 and not system.is_cauchy
        system = system.approximated(line, description if is_shorter else None)
        # Where a state rests, its error would allow steps that are too long for its derivative.
        longest_step = 1 / VectorField(system).fastest_rate
        if not system.is_cauchy and longest_step * pace(model).coupling < _SHORTEST_STEP:
            raise ValueError(
                "A waveform cannot be searched for, since the noise makes the moments of `model` "
                f"so stiff that the search would need steps of {longest_step:.1g}. "
                "`minimal_reset` can find the best of a family of stimuli, such as a `Pulse`."
            )
        if settle.t_max is not None:
            patience = float(settle.t_max) - duration
        return Driven(
            system,
            settle.classifier,
            as_real("gain", gain),
            as_real("longest_step", longest_step),
            as_real("t_max", patience),
            channel,
            target,
        )

    def widened(self, share: float) -> "Driven":
        """Runs then end sooner, at this share of the way from an attractor to anything else.

        That is a guess, which has to be checked.
        """

        def widened(attractor: Attractor) -> Attractor:
            sizes = attractor.radius, attractor.spread, attractor.margin
            radius, spread, margin = map(np.asarray, sizes)
            factor = np.maximum(share * np.minimum(margin, _FARTHEST) / radius, 1)
            radius, spread = jax.device_put((radius * factor, spread * factor))
            return dataclasses.replace(attractor, radius=radius, spread=spread)

        attractors = tuple(map(widened, self.classifier.attractors))
        classifier = dataclasses.replace(self.classifier, attractors=attractors)
        return dataclasses.replace(self, classifier=classifier)

    def start(self) -> Variables:
        return pack(self.system.start())

    def rates(self, t: Array, y: Variables, u: tuple[Array, ...]) -> Variables:
        value = self.gain * (u[0] if len(u) == 1 else lax.complex(*u))
        value = self.channel.for_all(value, self.system.model.populations)
        return pack(_rates(self.channel.driving(self.system, lambda t: value), t, unpack(y)))

    def proximity(self, t: Array, y: Variables) -> Proximity:
        system, variables, classifier = self.system, unpack(y), self.classifier
        places, spread = classifier.places(system, variables), VectorField(system).spread(variables)
        is_judged = (t >= system.model.last_edge()) & classifier.is_at_whole_period(t)
        distances, excess, settled = {}, [], {}
        for k, attractor in classifier.having().items():
            distances[k] = shape_of(attractor).running_distance2(t, places[k])
            excess.append(jnp.maximum(distances[k] - attractor.radius**2, 0))
            settled[k] = has_settled(attractor, distances[k], spread)
        has_arrived = settled.pop(self.target) & is_judged
        is_elsewhere = functools.reduce(jnp.logical_or, settled.values(), False) & is_judged
        return Proximity(smooth_minimum(excess), distances[self.target], has_arrived, is_elsewhere)

    def edges(self) -> tuple[Edges, ...]:
        return self.system.model.jumps()

    def limits(self) -> tuple[Array, Array]:
        return self.longest_step, self.patience


_rates = eqx.filter_jit(System.rates)  # traced once for all the stages


@compiled
def _built(settle: Settle, point: Point) -> tuple[System, Array]:
    system = settle.family.build(point)
    return system, system.model.last_edge() + settle.patience(system.model)


@compiled
def replayed(
    scenario: Lingering, point: Point, channel: Channel, waveform: Waveform
) -> tuple[Array, ...]:
    """A run as the user would make it, at a tighter tolerance.

    Gives whether it reaches the target, when it ends, its status and its truncation error.
    """
    settle = with_settings(scenario.settle, Settings.tightened)
    build = stage(lambda point: channel.driving(settle.family.build(point), waveform), point)
    end, verdict = eqx.tree_at(lambda x: x.family.build, settle, build).run(point)
    return verdict.label == scenario.target, end.t, end.status, end.truncation_error
