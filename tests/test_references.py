"""The shared reference values, found again without oscred."""

import numpy as np
import references as known
from numpy.testing import assert_allclose
from oracles import bistable, fourier_modes, noisy_bistable_moments
from scipy import integrate, optimize, special


def test_the_states_of_the_bistable_model():
    def growth(r):
        return np.cos(0.8 * np.pi + 4 * r**2) * (1 - r**2) - 0.1

    roots = [optimize.brentq(growth, *ends) for ends in [(0.9, 1), (0.7, 0.9)]]
    assert_allclose(roots, [known.R, known.R_SADDLE], atol=1e-10, rtol=0)
    r, step = roots[0], 1e-6
    assert abs((1 + r**2) * np.sin(0.8 * np.pi + 4 * r**2) - known.FREQUENCY) < 1e-10
    slope = r * (growth(r + step) - growth(r - step)) / (2 * step)
    exponents = known.SYNCHRONY_EXPONENT, known.INCOHERENCE_EXPONENT
    assert_allclose([slope, growth(0)], exponents, atol=1e-6, rtol=0)


def test_the_steady_states_of_neurons():
    def rates(eta, delta, coupling):
        roots = np.roots([-(np.pi**2), coupling, eta, 0, (delta / (2 * np.pi)) ** 2])
        return np.sort(roots[(roots.imag == 0) & (roots.real > 0)].real)

    assert_allclose(rates(-5, 1, 15), known.QIF_RATES, atol=1e-10, rtol=0)
    [r] = rates(4, 0.3, -21)
    v = -0.3 / (2 * np.pi * r)
    assert_allclose([r, v], [known.SYNAPSE_RATE, known.SYNAPSE_VOLTAGE], atol=1e-9, rtol=0)
    taus = np.roots([-16 * v * (v**2 + (np.pi * r) ** 2), 16 * v**2 - 42 * r, -4 * v])
    assert_allclose(np.sort(taus), known.SYNAPSE_HOPF_TAUS, atol=1e-10, rtol=0)


def test_the_states_of_the_delayed_model():
    for r, frequency in [
        (known.FAST_R, known.FAST_FREQUENCY),
        (known.SLOW_R, known.SLOW_FREQUENCY),
        (known.FAST_SADDLE_R, known.FAST_SADDLE_FREQUENCY),
        (known.SLOW_SADDLE_R, known.SLOW_SADDLE_FREQUENCY),
    ]:
        root = optimize.newton(lambda x: 3 - 2.5 * np.sin(x) + 0.1 * np.tan(x) - x, frequency)
        assert_allclose(
            [np.sqrt(1 - 0.08 / np.cos(root)), root], [r, frequency], atol=1e-10, rtol=0
        )

    def eigenvalue(coupling):
        roots = 3j - 0.1 + special.lambertw(coupling / 2 * np.exp(0.1 - 3j), np.arange(-3, 4))
        return max(roots, key=np.real)

    assert abs(eigenvalue(2.5) - known.DELAY_EIGENVALUE) < 1e-10
    assert abs(eigenvalue(known.DELAY_CRITICAL_COUPLING).real) < 1e-10


def test_the_closed_forms_for_gaussian_noise():
    r = optimize.brentq(lambda r: special.i1e(r / 0.2) / special.i0e(r / 0.2) - r, 0.5, 1)
    assert abs(r - known.NOISY_KURAMOTO_R) < 1e-10
    passage = integrate.quad(lambda x: np.exp(x**2 - 0.25 * x**6 / 12), -8, 8, epsabs=1e-12)[0]
    assert abs(1 / (np.sqrt(np.pi) * passage) - known.NOISY_FIRING_RATE) < 1e-10


def test_the_bistable_model_with_gaussian_noise():
    def miss(x):
        gap = noisy_bistable_moments(*x)[0] - x[0]
        return gap.real, gap.imag

    synchrony, saddle = (optimize.fsolve(miss, x, xtol=1e-13) for x in ([0.97, 0], [0.8, -1.4]))
    assert_allclose(synchrony, [known.NOISY_R, known.NOISY_FREQUENCY], atol=1e-10, rtol=0)
    assert abs(saddle[0] - known.NOISY_R_SADDLE) < 1e-7

    def z1_after(eps, phase, t):
        steady = noisy_bistable_moments(*synchrony, count=40)
        reset = (1 - eps) * steady + eps * np.exp(1j * phase * np.arange(1, 41))
        return fourier_modes(bistable(0.0), reset, t, 0.1)[0]

    assert abs(z1_after(0.3, 2.0, 2.0) - known.NOISY_Z1_AFTER_RESET) < 1e-7
    least, phase = known.NOISY_LEAST_RESET, known.NOISY_BEST_PHASE
    assert abs(z1_after(least + 1e-4, phase, 20.0)) < 0.1
    assert all(abs(z1_after(least - 1e-4, phase + d, 20.0)) > 0.9 for d in (-0.05, 0, 0.05))
