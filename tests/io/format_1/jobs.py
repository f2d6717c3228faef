"""The calls that wrote the files in this folder, at commit 103bd76. Never write them again."""

import numpy as np

import oscred
from oscred import distributions as dist
from oscred import models

AXES = {"eps": np.linspace(0.05, 0.6, 4), "phi0": np.array([0.5, 1.7, 3.0, 4.5])}


def pulse(eps, phi0):
    return oscred.reset(dist.WrappedCauchy(0.9478540525), eps, dist.Delta(phi0))


def basins(state=pulse, gamma=0.1, **options):
    return oscred.basin_map(models.Bistable(gamma), state, AXES, **options)


def scan(state=pulse, gamma=0.1, **options):
    return oscred.scan(models.Bistable(gamma), state, AXES, 3.0, gradient=True, **options)


def run():
    model = models.QIF(current=models.Pulse(1.0, 0.5, 3.0))
    return oscred.simulate(model, model.state(0.08, -2.0), [0, 1.25, 3])
