"""One of each result that is saved by its fields. The files beside this one hold them."""

import numpy as np
from oracles import TAU, pulse, uniform_pulse
from references import R

import oscred
from oscred import distributions as dist
from oscred import models

BOUNDS = {"eps": (0, 1), "phi0": (0, TAU)}


def fit():
    ts, truth = np.arange(41) / 2, models.KuramotoSakaguchi(coupling=0.9, gamma=0.15, omega=1.3)
    method = oscred.Ensemble(300, 0, keep_phases=True)
    run = oscred.simulate(truth, dist.WrappedCauchy(0.3), ts, method=method)

    def family(coupling, gamma, omega):
        return models.KuramotoSakaguchi(coupling, 0.0, gamma, omega)

    series = oscred.PhaseSeries(ts, run.phases[:, :30], time_unit="s")
    return oscred.fit(family, series, {"coupling": (0, 2), "gamma": (0, 1), "omega": (0, 2)})


def summary():
    ts = np.arange(120.0)
    signals = np.cos(ts[:, None] * np.linspace(0.25, 0.27, 5)) * np.exp(-ts / 200)[:, None]
    return oscred.Recording(ts, signals, time_unit="hours").phases(ends=True).summary()


def suppression():
    def damped(gain):
        return models.Bistable().with_feedback(h=lambda t, z, p: -p["g"] * z[1], params={"g": gain})

    return oscred.suppress_synchrony(
        damped, dist.WrappedCauchy(R), {"gain": (0, 2)}, (5, 10), price=1.0, starts=1, steps=5
    )


def phase_response():
    return oscred.phase_response(
        models.Bistable(), lambda state: oscred.reset(state, 0.05, dist.Delta(0.0)), [0, 2, 4]
    )


JOBS = {
    "attractor": lambda: oscred.find_attractors(models.Bistable())[1],
    "edge_state": lambda: oscred.edge_state(models.Bistable()),
    "critical_curve": lambda: oscred.critical_curve(
        models.Bistable(), pulse, {"phi0": [0.0, 1.5, 2.0]}, {"eps": (0, 1)}
    ),
    "descent": lambda: oscred.desynchronize(models.Bistable(), pulse, BOUNDS, 2.0, steps=5),
    "fit": fit,
    "fractions": lambda: oscred.basin_fractions(
        models.Bistable(), uniform_pulse, {"eps": (0, 1)}, 64
    ),
    "infinitesimal_response": lambda: oscred.infinitesimal_response(models.Bistable()),
    "minimal_reset": lambda: oscred.minimal_reset(models.Bistable(), pulse, BOUNDS, "eps"),
    "optimal_stimulus": lambda: oscred.optimal_stimulus(
        models.Bistable(), dist.WrappedCauchy(R), 2.0, pieces=16
    ),
    "phase_response": phase_response,
    "rhythm_stimulus": lambda: oscred.shifting_stimulus(models.Bistable(), 0.3, 10.0),
    "spectrum": lambda: oscred.lyapunov(models.Bistable(), dist.WrappedCauchy(0.9), 100.0),
    "summary": summary,
    "suppression": suppression,
    "uncertainty": lambda: oscred.uncertainty_exponent(models.Bistable(), pulse, BOUNDS, 2000),
}
