"""Reference values that several tests share. None of them was computed by oscred.

Each says how it was found. `test_references.py` finds those again that take SciPy little time.
Runs are by SciPy's DOP853 at tolerances of 1e-10 to 1e-13, and the last digit is rounded.
"""

# `models.Bistable()`. Synchrony and its saddle are the roots of cos(θ₀ + θ₁r²)(1 − r²) = γ.
R = 0.9478540525
R_SADDLE = 0.7845801629
FREQUENCY = -0.3327783946  # of synchrony: (1 + R²)·sin(θ₀ + θ₁R²)
SYNCHRONY_EXPONENT = -1.641062  # the derivative of r' by r at R
INCOHERENCE_EXPONENT = -0.909017  # cos θ₀ − γ

# Resets of its synchrony, with Z₁ real, by runs of Riccati's equation on quadrature nodes.
# The least fraction that leads to incoherence, at the best phase:
LEAST_RESET, LEAST_CARDIOID_RESET, LEAST_UNIFORM_RESET = 0.0931414, 0.1345055, 0.1963256
# At the phase π, the fractions that do so lie between:
LEAST_RESET_AT_PI, GREATEST_RESET_AT_PI = 0.1269693, 0.8259436
COHERENCE_AFTER_RESET = 0.0152746721  # at t = 5, after 0.3 is reset to the phase 2
GRADIENT_BY_EPS = 1.90481587  # of |Z₁| at t = 3, for 0.6 at the phase 5: central differences

# `models.Josephson()` from `HalfUniform(0)`, at t = 5, 20 and 50, by the same runs. A chain of 800
# moments agrees.
JOSEPHSON_Z1 = [0.00996889 + 0.47474059j, -0.08198318 + 0.12812171j, -0.02812348 + 0.34487359j]
JOSEPHSON_Z2 = [-0.09269677 - 0.26983559j, -0.09659427 - 0.08503356j, -0.10829620 - 0.00320438j]

# `models.TwoPopulations()`, by Newton's method on the equations of Abrams et al. (2008): the `a` at
# which chimeras appear and start to breathe, and the frequency of the breathing one at a = 0.35.
CHIMERA_FOLD, CHIMERA_HOPF, BREATHING_FREQUENCY = 0.1783409026, 0.2777754846, -0.90938001

# `models.QIF()`: the roots of η + Jr − π²r² + (Δ/2πr)² = 0, the rates of its steady states.
QIF_RATES = [0.0811344420, 0.4729803407, 1.0305967988]

# `models.SynapticQIF()`. Its steady state is the root of the same equation. Its Hopf points solve
# −4vDτ² + (16v² + 2Jr)τ − 4v = 0, with D = 4v² + 4π²r². Its cycle is from runs and Newton's method.
SYNAPSE_RATE, SYNAPSE_VOLTAGE = 0.178838845, -0.266980493
SYNAPSE_HOPF_TAUS = 0.1756313596, 3.6786860178
SYNAPSE_PERIOD, SYNAPSE_MULTIPLIER = 2.757911023, 0.1915469
SYNAPSE_LOW, SYNAPSE_MEAN, SYNAPSE_HIGH = 0.03118751, 0.26024826, 1.2933828  # rates on the cycle

# The bursting of `models.DepressingQIF()`, found likewise.
BURST_PERIOD, BURST_MULTIPLIER, BURST_LOW, BURST_HIGH = 39.18101124, 0.0187857, 0.2206273, 1.7252221

# `models.DelayedKuramoto()`. The states Z₁ = R·e^{iΩt} obey R² = 1 − 2γ/(K cos Ωτ) and
# Ω = ω − K sin Ωτ + γ tan Ωτ. Exponents are the rightmost roots of their characteristic equation.
FAST_R, FAST_FREQUENCY, FAST_EXPONENT = 0.8796810387, 5.0739447910, -0.2649711
SLOW_R, SLOW_FREQUENCY, SLOW_EXPONENT = 0.9195147930, 1.0264905252, -0.6747502
FAST_SADDLE_R, FAST_SADDLE_FREQUENCY, FAST_SADDLE_EXPONENT = 0.7269458296, 4.8828668971, 0.1725894
SLOW_SADDLE_R, SLOW_SADDLE_FREQUENCY, SLOW_SADDLE_EXPONENT = 0.4835147130, 1.4661961511, 0.1763839
SLOW_FOLD = 2.1368853  # the coupling at which the slow pair appears
# Incoherence has λ = iω − γ + W((Kτ/2)·e^{−(iω − γ)τ})/τ, with Lambert's W, and is stable up to a
# critical coupling.
DELAY_EIGENVALUE, DELAY_CRITICAL_COUPLING = -0.1227673816 + 1.5869066653j, 2.9985801751

# Kuramoto's model with K = 1 and phase diffusion D = 0.2: the root of r = I₁(Kr/D)/I₀(Kr/D).
NOISY_KURAMOTO_R = 0.8768234221

# `models.Bistable(gamma=0)` with D = 0.1. Under a force h, in a frame that turns at Ω, the steady
# moments obey the continued fraction Z_n/Z_{n−1} = h/(Dn + iΩ + h*·Z_{n+1}/Z_n).
NOISY_R, NOISY_FREQUENCY, NOISY_R_SADDLE = 0.9739756891, 0.0466742468, 0.7981959
# Z₁ at t = 2, after 0.3 of that synchrony, with Z₁ real, is reset to the phase 2: Fourier modes.
NOISY_Z1_AFTER_RESET = 0.1249883 + 0.0285097j
# The least such reset that leads to incoherence, and its phase: bisection of those runs.
NOISY_LEAST_RESET, NOISY_BEST_PHASE = 0.0999, 1.91

# Uncoupled neurons with η = −1 and voltage noise D = 0.5: 1/r = √π ∫ exp(−ηx² − D²x⁶/12) dx.
NOISY_FIRING_RATE = 0.0190226769

# Kuramoto's model with a Gaussian spread, σ = 1. Synchrony is born at K = 2/∫g(ν)·γ/(γ² + ν²) dν,
# here for γ = 0 and 0.2. At K = 2.5, r = Kr ∫ cos²φ·g(Kr sin φ) dφ. At K = 1, the exponent λ of
# incoherence solves 1 = (K/2) ∫ exp(−λt − t²/2) dt over t > 0.
GAUSSIAN_ONSETS = {0.0: 1.5957691216, 0.2: 1.8588316962}
GAUSSIAN_R, GAUSSIAN_EXPONENT = 0.8697203037, -0.5179127160
# The same with frequencies uniform on (−1, 1), at K = 1.5: r = <√(1 − (ν/Kr)²)>.
UNIFORM_R = 0.8986099899
# `models.QIF(delta=0)` with a Gaussian spread, σ = 1: η and r where r = <√(η + ν + Jr)>/π folds.
GAUSSIAN_QIF_FOLDS = [(-5.6549040076, 0.7659898031), (-1.4884791211, 0.0407892858)]
# `models.Bistable(gamma=0)` with σ = 0.3, on a fine grid of real frequencies. A wrapped Cauchy at
# 0.9 runs for 3, and 0.3 of it is reset to the phase 2. This is Z₁ 1 and 5 later.
SPREAD_Z1_AFTER_RESET = [0.27918375 - 0.01404464j, -0.02133828 - 0.01578166j]
# With σ = 0.2 and γ = 0.05, found likewise: synchrony, its saddle, and the cheapest delta reset.
SPREAD_R, SPREAD_FREQUENCY, SPREAD_R_SADDLE = 0.969173, -0.024547, 0.795012
SPREAD_LEAST_RESET, SPREAD_BEST_PHASE = 0.1026, 1.77

# `ExcitatoryInhibitory(tau=0.1)`. The advance for each unit of a voltage kick to either population,
# 1/4, 1/2 and 3/4 of a period after the excitatory rate's peak: central differences, to about 1e-5.
GAMMA_PERIOD = 2.08111911
GAMMA_RESPONSE = [[0.01918, 0.63543, 0.90508], [-0.06095, -0.09227, 0.01604]]

# `ForcedKuramoto`: by the detuning, the forces of the folds. Newton's method.
FORCED_FOLDS = {
    2.0: [1.9346290319, 2.0949553129],
    3.0: [2.8972484737, 2.9227481794],
    3.5: [3.3744047366, 3.3749346738],
}
# `TwoPopulations` at beta = 0.1: the a at which the saddle's unstable manifold returns to it.
CHIMERA_HOMOCLINIC = 0.3536965438
