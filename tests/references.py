"""Reference values that several tests share. None of them was computed by oscred.

Each says how it was found, and `test_references.py` finds it again in that way with SciPy.
"""

# `models.Bistable()`. Synchrony and its saddle are the roots of cos(θ₀ + θ₁r²)(1 − r²) = γ.
R = 0.9478540525
R_SADDLE = 0.7845801629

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
