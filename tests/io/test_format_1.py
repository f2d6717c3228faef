"""Files that a release wrote open whole, and its unfinished stores resume."""

import importlib.util
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import R, bistable, riccati

import oscred

FROZEN = Path(__file__).parent / "format_1"
_spec = importlib.util.spec_from_file_location("jobs", FROZEN / "jobs.py")
jobs = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(jobs)


@pytest.fixture
def stores(tmp_path):
    shutil.unpack_archive(FROZEN / "stores.zip", tmp_path)
    return tmp_path


def by_scipy(t):
    def final(eps, phi0):
        weights = [1 - eps, eps]
        return riccati(bistable(), weights, [R, np.exp(1j * phi0)], [0, t])[-1] @ weights

    return np.array([[final(eps, phi0) for phi0 in jobs.AXES["phi0"]] for eps in jobs.AXES["eps"]])


def test_a_map_and_a_finished_store(stores):
    expected = abs(by_scipy(30)) > 0.5
    for path in (FROZEN / "map.nc", stores / "finished.zarr"):
        basins = oscred.load(path)
        assert_array_equal(basins.labels, expected)
        assert_array_equal(basins.axes["phi0"], jobs.AXES["phi0"])
        assert basins.names == ["incoherence, |Z₁| = 0", "rotating, |Z₁| = 0.948"]
        assert_allclose(basins.attractors[1].frequency, -0.3327783946, atol=1e-10)
        assert basins.settings["model"]["gamma"] == 0.1 and (basins.times > 0).all()


def test_a_scan_and_a_run():
    scan, run = oscred.load(FROZEN / "scan.nc"), oscred.load(FROZEN / "run.nc")
    assert_allclose(scan.z1, by_scipy(3), atol=1e-8)
    assert_allclose(scan.gradient["eps"], jobs.scan().gradient["eps"], atol=1e-7)
    assert_allclose(run.rate, jobs.run().rate, atol=1e-8)
    assert_allclose(run.moment(8), jobs.run().moment(8), atol=1e-8)


def test_a_study():
    labels = oscred.read_study(FROZEN / "study.toml").basin_map(size=64).labels
    assert (labels == 0).sum() == 1514
