"""Independent answers, from NumPy and SciPy alone, and the examples that many tests share."""

import cmath
import functools

import numpy as np
from references import R
from scipy import integrate, optimize, special

import oscred
from oscred import distributions as dist

TAU = 2 * np.pi


def pulse(eps, phi0):
    return oscred.reset(dist.WrappedCauchy(R), eps, dist.Delta(phi0))


def cardioid_pulse(eps, phi0):
    return oscred.reset(dist.WrappedCauchy(R), eps, dist.Cardioid(0.5, phi0))


def uniform_pulse(eps):
    return oscred.reset(dist.WrappedCauchy(R), eps, dist.Uniform())


def cells(n):
    centers = (np.arange(n) + 0.5) / n
    return {"eps": centers, "phi0": TAU * centers}


def bistable(gamma=0.1, theta0=0.8 * np.pi, theta1=4.0):
    def coefficients(t, z1, z2):
        h = z1 * np.exp(1j * (theta0 + theta1 * abs(z1) ** 2))
        return h, -gamma, -np.conj(h)

    return coefficients


def josephson(a=-0.7, coupling=1.5, gamma=0.02):
    return lambda t, z1, z2: (-a / 2, 1j * (1 + coupling * z1.imag) - gamma, a / 2)


def riccati(coefficients, weights, z, ts, **options):
    """One Riccati equation for each node. Returns the nodes at each time."""
    weights = np.asarray(weights)

    def rates(t, z):
        a, b, c = coefficients(t, weights @ z, weights @ z**2)
        return a + b * z + c * z**2

    options = {"rtol": 1e-12, "atol": 1e-12} | options
    z = np.asarray(z, complex)
    return integrate.solve_ivp(rates, (ts[0], ts[-1]), z, "DOP853", ts, **options).y.T


def _flow_of_few(rates, z, t, rtol=1e-12):
    """For a few variables, plain numbers and a compiled stepper are far quicker."""
    solver = integrate.ode(
        lambda t, y: np.array(rates(*y.view(complex).tolist()), complex).view(float)
    )
    solver.set_integrator("dop853", rtol=rtol, atol=1e-12, nsteps=10**6)
    solver.set_initial_value(np.array(z, complex).view(float))
    end = solver.integrate(t).view(complex)
    assert solver.successful()
    return end


def piecewise(coefficients, z, edges, levels):
    """One kernel through the pieces between `edges`; `coefficients(u, z)` sees each one's level."""
    for length, level in zip(np.diff(edges), levels, strict=True):

        def rates(z, u=level):
            a, b, c = coefficients(u, z)
            return [a + (b + c * z) * z]

        [z] = _flow_of_few(rates, [z], length)
    return z


def quadrature(density, start=0.0, pieces=16):
    """Gauss–Legendre weights and nodes, with jumps allowed at `start` + multiples of π."""
    x, w = special.roots_legendre(48)
    half = np.pi / pieces
    phases = (start + half * (2 * np.arange(pieces)[:, None] + 1 + x)).ravel()
    return half * np.tile(w, pieces) * density(phases), np.exp(1j * phases)


def central_difference(function, x, step=1e-4):
    values = [function(x + k * step) for k in (-2, -1, 1, 2)]
    return (values[0] - 8 * values[1] + 8 * values[2] - values[3]) / (12 * step)


def _poisson(z):
    return lambda p: (1 - abs(z) ** 2) / abs(1 - z * np.exp(-1j * p)) ** 2 / TAU


def _series(moments):
    n = np.arange(1, len(moments) + 1)
    return lambda p: (1 + 2 * (np.exp(-1j * np.outer(p, n)) @ moments).real) / TAU


def _half(p):
    return (np.sin(p - 0.7) > 0) / np.pi


_N = np.arange(1, 200)
_MU = 0.3 + 0.4j

# Each with its density, written from its definition. Any jumps are at 0.7 and 0.7 + π.
DENSITIES = {
    "uniform": (dist.Uniform(), lambda p: np.full_like(p, 1 / TAU)),
    "cauchy": (dist.WrappedCauchy(_MU), _poisson(_MU)),
    "cardioid": (dist.Cardioid(0.4, 1.0), lambda p: (1 + 0.8 * np.cos(p - 1)) / TAU),
    "half": (dist.HalfUniform(0.7), _half),
    "sawtooth": (dist.Sawtooth(0.7), lambda p: (1 - np.mod(p - 0.7, np.pi) / np.pi) / np.pi),
    "kato-jones": (dist.KatoJones(0.7 + 0.2j, _MU), _series((0.7 + 0.2j) * _MU**_N)),
    "binomial": (dist.Binomial(2, 0.3j), _series(special.comb(_N, 2) * 0.3j**_N)),
    "von-mises": (
        dist.VonMises(6.0, 2.0),
        lambda p: np.exp(6 * np.cos(p - 2)) / (TAU * special.i0(6)),
    ),
    "fourier": (dist.Fourier([0.2, 0.1j, -0.1]), _series(np.array([0.2, 0.1j, -0.1]))),
    "mixture": (
        dist.Mixture([0.3, 0.7], [dist.HalfUniform(0.7), dist.WrappedCauchy(_MU)]),
        lambda p: 0.3 * _half(p) + 0.7 * _poisson(_MU)(p),
    ),
}

# Each with weights and nodes that stand for it.
NODES = {name: (state, *quadrature(density, 0.7)) for name, (state, density) in DENSITIES.items()}
NODES["delta"] = (dist.Delta(2.0), np.ones(1), np.exp([2j]))
NODES["samples"] = (
    dist.Samples(np.arange(9.0), np.arange(1, 10)),
    np.arange(1, 10) / 45,
    np.exp(1j * np.arange(9.0)),
)


BOUNDS = {"eps": (0, 1), "phi0": (0, TAU)}


def bistable_radii(gamma=0.1, theta0=0.8 * np.pi, theta1=4.0):
    """The unstable and the stable coherence."""

    def growth(r):
        return (1 - r**2) * np.cos(theta0 + theta1 * r**2) - gamma

    grid = np.linspace(0, 1, 200)
    return [
        optimize.brentq(growth, *grid[i : i + 2], xtol=1e-15)
        for i in np.flatnonzero(np.diff(growth(grid) > 0))
    ]


def after_pulse(eps, phi0, t, gamma=0.1, theta0=0.8 * np.pi, theta1=4.0, *, radius=R, rtol=1e-12):
    """Z_1 of the bistable model, a time t after a `pulse`."""
    eps = float(eps)

    def rates(bulk, moved):
        z1 = (1 - eps) * bulk + eps * moved
        h = z1 * cmath.exp(1j * (theta0 + theta1 * abs(z1) ** 2))
        return [h - (gamma + h.conjugate() * z) * z for z in (bulk, moved)]

    return _flow_of_few(rates, [radius, cmath.exp(1j * phi0)], t, rtol) @ [1 - eps, eps]


def delta_threshold(phi0, *parameters):
    """The least ε that switches at this phase, as a root of |Z_1(T)| = the unstable coherence."""
    saddle, radius = bistable_radii(*parameters)

    @functools.cache
    def excess(eps):
        return abs(after_pulse(eps, phi0, 10, *parameters, radius=radius, rtol=1e-11)) - saddle

    inside = next((eps for eps in np.arange(0.04, 0.5, 0.04) if excess(eps) < 0), None)
    return 1.0 if inside is None else optimize.brentq(excess, inside - 0.04, inside, xtol=1e-10)


def noisy_bistable_moments(r, frequency, diffusion=0.1, count=60):
    """The steady Z_1, Z_2, … under the force of a real Z_1 = r, by their continued fraction."""
    h, ratio, ratios = bistable()(0, r, 0)[0], 0, []
    for n in range(count, 0, -1):
        ratios.append(ratio := h / (diffusion * n + 1j * frequency + np.conj(h) * ratio))
    return np.cumprod(ratios[::-1])


def fourier_modes(coefficients, moments, t, diffusion):
    """The moments after t under phase diffusion, from as many of them at the start."""
    n = np.arange(1, len(moments) + 1)

    def rates(t, Z):
        a, b, c = coefficients(t, Z[0], Z[1])
        chain = a * np.append(1, Z[:-1]) + b * Z + c * np.append(Z[1:], 0)
        return n * chain - diffusion * n**2 * Z

    return integrate.solve_ivp(rates, (0, t), moments, "DOP853", rtol=1e-10, atol=1e-11).y[:, -1]


def real_frequencies(coefficients, frequencies, weights, z, t):
    """After t, the centres z of kernels that each have a real frequency and a weight."""

    def rates(t, z):
        a, b, c = coefficients(t, weights @ z, weights @ z**2)
        return a + (b + 1j * frequencies) * z + c * z**2

    start = np.asarray(z, complex)
    return integrate.solve_ivp(rates, (0, t), start, "DOP853", rtol=1e-12, atol=1e-12).y[:, -1]
