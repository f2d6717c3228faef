"""The geometry of states as rows of real numbers: their places, their rotation, their distances."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike, NDArray

from oscred._compiler import compiled
from oscred.attractors._attractor import Attractor, geometry_of, points_of, whole
from oscred.attractors._chart import Chart, TruncationErrors
from oscred.attractors._distance import shape_of
from oscred.attractors._ring import RingPlaces
from oscred.attractors.field._vector_field import VectorField
from oscred.batch._in_batches import in_batches
from oscred.dynamics._rotation import best_turn
from oscred.numerics._sparse import binary_probes, for_rows, from_probes


class Coordinates:
    """A row is the vector x of a `VectorField`. It holds the real and imaginary parts of a place.

    Attributes:
        size: The length of a row.
        populations: How many there are. A place begins with Z_1 of each.
        chart: That of the rest of a place, if there is any.
        embedding: The matrix for which `x @ embedding` is the place of x.
        generator: The matrix for which `x @ generator` is the motion of x as all phases turn.
        symmetric: Whether that rotation is a symmetry of the model.
        ring: Where a place holds the ring, if a shift along one is a symmetry too.
        knows_weights: Whether the chart's weights of the classes hold for every row.
    """

    ring: RingPlaces | None

    def __init__(self, field: VectorField) -> None:
        model = field.system.model
        self.chart, self.symmetric = Chart.of(field.system), model.symmetric
        self.size, self.populations = field.size, model.populations or 1
        places, turns = jax.device_get(_linear_maps(field, self.chart))
        real, imaginary, generator = (
            from_probes(x, self.size) for x in (places.real, places.imag, turns)
        )
        embedding = real + 1j * imaginary
        self.embedding, self._inverse = for_rows(embedding), for_rows(embedding.conj().T)
        self.generator, self.ring = for_rows(generator), None
        self._length = embedding.shape[1]
        self._is_single = model.populations is None
        self._charges, self.knows_weights = 1, True
        if self.chart is not None:
            self._charges = np.append(np.ones(self.populations, int), self.chart.charges)

    @property
    def is_on_manifold(self) -> bool:
        """Whether each population is a wrapped Cauchy."""
        return self.chart is None or self.chart.is_on_manifold

    def at(self, places: NDArray) -> NDArray:
        """The rows at these places. Coordinates that are left out at the end are zero."""
        if (missing := self._length - places.shape[-1]) > 0:
            places = np.concatenate([places, np.zeros((*places.shape[:-1], missing))], axis=-1)
        return (places @ self._inverse).real

    def z1(self, x: NDArray) -> NDArray:
        return (x @ self.embedding)[..., : self.populations]

    def beyond_z1(self, x: NDArray) -> NDArray:
        """The coordinates in the chart."""
        return (x @ self.embedding)[..., self.populations :]

    def states(self, x: NDArray) -> Array:
        """Z_1 as an `Attractor` holds it."""
        z1 = self.z1(self.confined(x)).astype(jnp.result_type(complex))
        return jax.device_put(self.by_population(z1))

    def chart_coordinates(self, x: NDArray) -> Array | None:
        """The rest, as an `Attractor` holds it."""
        if self.chart is None:
            return None
        coordinates = self.beyond_z1(x)
        return jax.device_put(coordinates.astype(jnp.result_type(complex)))

    def by_population(self, values: NDArray) -> NDArray:
        """Without the last axis if the model has one population."""
        return values[..., 0] if self._is_single else values

    def rows(self, attractor: Attractor, judged: bool = False) -> NDArray:
        """Its orbit. With `judged`, a forced cycle only at whole periods of the forcing."""
        return self.at(points_of(whole(attractor), judged))

    def tails(self, x: NDArray) -> TruncationErrors:
        """The last terms of each cut series, at their largest in these rows."""
        if self.chart is None:
            return TruncationErrors()
        return self.chart.tails(self.beyond_z1(x))

    def confined(self, x: NDArray, negligible: float = 0.0) -> NDArray:
        """With every Z_1 in the unit disc, and exactly zero where it is `negligible`."""
        z = x @ self.embedding
        if self.chart is not None and self.knows_weights:
            z = self.chart.confined(z)
        sizes, is_z1 = abs(z), np.arange(z.shape[-1]) < self.populations
        # At incoherence nothing else turns either, so all that is negligible goes.
        is_incoherent = (sizes * is_z1 < negligible).all(axis=-1, keepdims=True)
        is_kept = (sizes >= negligible) | ~(is_z1 | is_incoherent)
        return self.at(z * (is_kept / np.maximum(sizes * is_z1, 1)))

    def turned(self, x: NDArray, angle: ArrayLike) -> NDArray:
        """With all phases turned. An array of angles has a last axis of length 1."""
        return self.at(x @ self.embedding * np.exp(1j * self._charges * np.asarray(angle)))

    @np.errstate(invalid="ignore")  # a run that has failed is NaN
    def angle(self, x: NDArray, to: NDArray) -> NDArray:
        """The rotation that brings x nearest to `to`, on a last axis of length 1."""
        places = x @ self.embedding, to @ self.embedding
        return np.angle(best_turn(*places, self._charges, np, axis=-1))

    def aligned(self, x: NDArray, to: NDArray) -> NDArray:
        """x, turned as near to `to` as the symmetry allows."""
        return self.turned(x, self.angle(x, to)) if self.symmetric else x

    def gap(self, x: NDArray, to: NDArray) -> NDArray:
        return np.linalg.norm(self.aligned(x, to) - to, axis=-1)

    def gap_from_copies(self, x: NDArray, to: NDArray) -> NDArray:
        """`gap`, after the best shift if the model is a ring."""
        if self.ring is not None:
            places = x @ self.embedding, to @ self.embedding
            x = self.at(self.ring.aligned(*places, self.symmetric, np))
        return self.gap(x, to)

    def shifted(self, x: NDArray, populations: float) -> NDArray:
        """Along a ring."""
        ring: Any = self.ring
        distance = np.full((*x.shape[:-1], 1), populations * ring.spacing)
        return self.at(ring.shifted(x @ self.embedding, distance, np))

    def sliding_direction(self, x: NDArray) -> NDArray:
        """How x moves as it is shifted along a ring."""
        ring: Any = self.ring
        return self.at(ring.slope(x @ self.embedding))

    def distance(self, attractor: Attractor, x: NDArray) -> NDArray:
        """Of each row from an attractor; under a forcing, at a whole number of periods.

        An attractor without a chart is compared by Z_1 alone.
        """
        attractor = whole(attractor)
        places = (x @ self.embedding)[..., : attractor.orbit[0].size]
        is_few_points = len(attractor.orbit) == 1 or (
            attractor.kind == "cycle" and attractor.locking
        )
        if not is_few_points or attractor.on_ring:
            return in_batches(_distance.given(geometry_of(attractor)), places)[0]
        x, points = self.at(places), self.rows(attractor, judged=True)[:, None]
        if attractor.symmetric:
            x = self.turned(x, self.angle(x, points))
        return np.linalg.norm(x - points, axis=-1).min(axis=0)


@compiled
def _linear_maps(field: VectorField, chart: Chart | None) -> tuple[Array, Array]:
    """The place and the rotation are linear in x, and each of their numbers is from one of x."""
    probes = jnp.asarray(binary_probes(field.start().size), float)
    places = jax.vmap(lambda x: field.place(field.variables(x), chart).ravel())(probes)
    return places, jax.vmap(field.rotation_generator)(probes)


@compiled
@eqx.filter_vmap(in_axes=(None, 0))
def _distance(attractor: Attractor, place: Array) -> tuple[Array]:
    return (jnp.sqrt(shape_of(attractor).distance2(0.0, place)),)
