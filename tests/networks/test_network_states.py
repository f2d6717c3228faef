"""States, resets, stimuli and noise with one value for each population."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy
from numpy.testing import assert_allclose

import oscred
from oscred import distributions as dist
from oscred import models, spreads

COUNT = 5
RNG = np.random.default_rng(3)
WEIGHTS = RNG.uniform(size=(COUNT, COUNT)) * (RNG.uniform(size=(COUNT, COUNT)) < 0.6)
LAGS, OMEGA = RNG.uniform(-1, 1, (COUNT, COUNT)), RNG.normal(size=COUNT)
Z = RNG.uniform(0.2, 0.9, COUNT) * np.exp(6j * RNG.uniform(size=COUNT))
NETWORK = models.KuramotoNetwork(WEIGHTS, LAGS, 0.1, OMEGA)


def by_scipy(force, z, duration, weights=1.0):
    """Rows of z are kernels, which have these weights in Z_1."""

    def rates(t, flat):
        z = flat.reshape(-1, len(OMEGA))
        h = force(t, (weights * z).sum(axis=0))
        return (h + (1j * OMEGA - 0.1) * z - h.conj() * z**2).ravel()

    end = scipy.integrate.solve_ivp(
        rates, (0, duration), np.ravel(z), "DOP853", rtol=1e-12, atol=1e-12
    )
    return (weights * end.y[:, -1].reshape(-1, len(OMEGA))).sum(axis=0)


def coupled(t, z1):
    return WEIGHTS * np.exp(-1j * LAGS) @ z1 / 2


@pytest.mark.parametrize(
    "family",
    [
        dist.Delta,
        dist.WrappedCauchy,
        dist.HalfUniform,
        dist.Sawtooth,
        lambda x: dist.VonMises(3 * x, 1.0),
        lambda x: dist.Cardioid(0.3, phase=x),
        lambda x: dist.KatoJones(0.1, x),
        lambda x: dist.Binomial(2, x),
        lambda x: models.Neurons.state(x, -1.0),
    ],
)
def test_a_family_of_arrays_is_that_family_for_each_entry(family):
    values = np.array([0.1, 0.25, 0.4])
    state, each = family(values), [family(x) for x in values]
    assert len(state) == 3 and type(state[-1]) is type(each[0])
    assert_allclose(state.moments(3), np.transpose([x.moments(3) for x in each]), atol=1e-14)
    assert_allclose([x.moment(2) for x in state], state.moment(2), atol=1e-14)


def test_each_population_takes_a_reset_of_its_own():
    fractions, phases = np.linspace(0, 1, COUNT), np.arange(COUNT) * 1.0
    state = oscred.reset(dist.WrappedCauchy(Z), fractions, dist.Delta(phases))
    run = oscred.simulate(NETWORK, state, [0, 3])
    exact = by_scipy(coupled, [Z, np.exp(1j * phases)], 3, np.array([1 - fractions, fractions]))
    assert_allclose(run.final.moment(1), exact, atol=1e-9)
    assert isinstance(run.final, dist.PerPopulation) and run.variables[0].shape == (2, COUNT)
    # A tuple gives the same, whether or not its states can be stacked.
    listed = [*map(dist.WrappedCauchy, Z)]
    for given in listed, [dist.Mixture([1.0], listed[:1]), *listed[1:]]:
        reset = oscred.reset(given, fractions, dist.Delta(phases))
        assert_allclose([x.moment(2) for x in reset], state.moment(2), atol=1e-14)
    assert isinstance(oscred.simulate(NETWORK, tuple(state), [0, 3]).final, tuple)


def test_a_state_off_the_manifold_runs_like_its_tuple_with_a_spread_too():
    state = oscred.shift(dist.VonMises(abs(Z), 1.0), jnp.sin, 0.1 * OMEGA).rotate(OMEGA)
    model = NETWORK.with_spread(spreads.Normal(0.2, tolerance=1e-4))
    whole, listed = (oscred.simulate(model, x, [0, 1]) for x in (state, tuple(state)))
    assert_allclose(whole.moment([1, 2]), listed.moment([1, 2]), atol=1e-12)
    later = oscred.simulate(model, oscred.reset(whole.final, 0.0, dist.Uniform()), [1, 2])
    assert_allclose(
        later.moment(1)[-1], oscred.simulate(model, state, [0, 2]).moment(1)[-1], atol=1e-8
    )


def test_the_program_does_not_grow_with_the_populations():
    def length(count):
        model = models.KuramotoNetwork(scipy.sparse.eye_array(count, k=1))

        def end(z):
            state = oscred.reset(dist.WrappedCauchy(z), abs(z), dist.Delta(2.0))
            return oscred.simulate(model, state, [0, 1]).final.coherence

        return str(jax.make_jaxpr(end)(jnp.full(count, 0.5j))).count(" = ")

    assert length(400) == length(40)


@pytest.mark.parametrize("form", ["csr", "coo", "lil"])
def test_a_sparse_matrix_acts_like_the_dense_one(form):
    sparse = scipy.sparse.csr_array(WEIGHTS).asformat(form)
    model = models.KuramotoNetwork(sparse, LAGS, 0.1, OMEGA)
    assert model.symmetric and model.coupling.size == np.count_nonzero(WEIGHTS)
    run = oscred.simulate(model, dist.WrappedCauchy(Z), [0, 3])
    assert_allclose(run.moment(1)[-1], by_scipy(coupled, Z, 3), atol=1e-9)


@pytest.mark.parametrize("size", [7, 30])
def test_a_ring_is_its_circulant_matrix_for_a_lopsided_kernel(size):
    def kernel(x):
        return np.exp(-abs(x)) + 0.3 * np.sin(x)

    ring = models.Ring(size, kernel, alpha=0.4)
    matrix = kernel(np.angle(np.exp(1j * np.subtract.outer(ring.x, ring.x)))) / size
    state = dist.WrappedCauchy(0.5 * np.exp(1j * np.cos(ring.x)))
    pairs = (
        (ring, models.KuramotoNetwork(matrix, 0.4)),
        (models.QIFRing(size, kernel), models.QIFNetwork(matrix)),
    )
    for pair in pairs:
        assert_allclose(*(oscred.simulate(x, state, [0, 2]).moment(1) for x in pair), atol=1e-12)
    assert ring.symmetric


def test_each_population_takes_a_stimulus_of_its_own():
    gains, values = np.linspace(-1, 1, COUNT), RNG.normal(size=(2, COUNT))
    stimulus = gains * models.Sinusoid(0.5j, 1.5) + models.Waveform([0, 1, 2], values)
    assert stimulus([0.5, 1.5, 2.5]).shape == (3, COUNT)

    def force(t, z1):
        held = values[int(t)] if t < 2 else 0
        return coupled(t, z1) + 0.5j * gains * np.cos(2 * np.pi * t / 1.5) + held

    run = oscred.simulate(NETWORK.with_stimulus(h=stimulus), dist.WrappedCauchy(Z), [0, 3])
    assert_allclose(run.moment(1)[-1], by_scipy(force, Z, 3), atol=1e-8)


def test_independent_noise_gives_each_population_a_path_of_its_own_strength():
    count = 600
    free = oscred.Model(lambda t, z, p: (0.0, 0.0), 0.0, populations=count)
    strengths, state = np.repeat([0.1, 0.3], count // 2), dist.Delta(np.zeros(count))

    def angles(**options):
        noisy = free.with_noise(0, omega=strengths, dt=0.25, **options)
        return np.angle(oscred.simulate(noisy, state, [0, 1]).moment(1)[-1]) / strengths

    assert np.ptp(angles()) < 1e-7
    assert_allclose(angles(independent=True).reshape(2, -1).std(axis=1), 1, atol=0.12)
    kicked = free.with_noise(0, h=[strengths], dt=0.25, independent=True)
    moved = oscred.simulate(kicked, dist.WrappedCauchy(np.zeros(count)), [0, 1]).moment(1)[-1]
    assert_allclose((np.arctanh(moved.real) / strengths).std(), 1, atol=0.1)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: dist.WrappedCauchy([0.5, 1.5]), "at most 1 in modulus, got .* at index 1"),
        (lambda: dist.Delta(np.zeros((2, 2))), r"one for each population; got shape \(2, 2\)"),
        (lambda: dist.VonMises([1, 2], [1, 2, 3]), "`kappa` has 2, `phase` has 3"),
        (lambda: dist.Delta([]), "`phase` has 0"),
        (lambda: oscred.reset(dist.Delta(OMEGA), [0.1, 0.2], dist.Uniform()), "each of the 5"),
        (lambda: oscred.reset(dist.Delta(OMEGA), abs(OMEGA) + 1, dist.Uniform()), "at index 0"),
        (lambda: oscred.reset(dist.Delta(OMEGA), 0.1, dist.Delta([0, 1])), "`to` has 2"),
        (lambda: oscred.simulate(NETWORK, dist.Delta([0, 1]), [0, 1]), "that length; got 2"),
        (lambda: NETWORK.with_stimulus(h=[1, 2] * models.Pulse(0, 1, 1)), r"shape \(5,\)"),
        (lambda: NETWORK.with_noise(0, omega=[1, 2]), r"`omega` .* shape \(5,\)"),
        (lambda: models.Ring(8, np.ones(7)), "each of the 8 distances"),
        (lambda: models.Ring(8, lambda x: np.where(x, 1, np.nan)), "finite, got nan at index 0"),
        (lambda: models.QIFNetwork(np.ones((2, 3))), "square matrix"),
        (lambda: models.QIFNetwork(WEIGHTS, eta=[1, 2]), r"`eta` .* shape \(5,\)"),
        (lambda: models.QIFNetwork(scipy.sparse.csr_array([[0, np.nan], [1, 0]])), "index 0, 1"),
    ],
)
def test_what_does_not_fit_is_refused_with_its_place(build, message):
    with pytest.raises(ValueError, match=message):
        build()
