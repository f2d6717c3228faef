"""The calls that wrote the files in this folder, at commit 60f7a95. Never write them again."""

import numpy as np

import oscred
from oscred import distributions as dist
from oscred import models

AXES = {"eps": np.linspace(0.05, 0.6, 4), "phi0": np.array([0.5, 1.7, 3.0, 4.5])}
LONG_AXIS = {"eps": np.linspace(0.01, 0.9, 304)}


def pulse(eps, phi0=2.0):
    return oscred.reset(dist.WrappedCauchy(0.8), eps, dist.Delta(phi0))


def diagram():
    return oscred.bifurcations(models.ForcedKuramoto(detuning=-5.0), {"force": (0, 6)})


def plane():
    return oscred.bifurcations(models.QIF(), {"eta": (-10, 0), "coupling": (0, 25)})


def run():
    return oscred.simulate(models.SynapticQIF(), pulse(0.2), [0, 1.25, 3])


def delayed_basins(**options):
    return oscred.basin_map(models.DelayedKuramoto(), pulse, AXES, **options)


def synaptic_scan(**options):
    return oscred.scan(models.SynapticQIF(), pulse, AXES, 3.0, gradient=True, **options)


def long_scan(**options):
    return oscred.scan(models.Bistable(), pulse, LONG_AXIS, 1.0, **options)
