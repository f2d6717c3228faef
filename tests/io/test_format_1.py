"""Files that a release wrote open whole, and its unfinished stores resume."""

import importlib.util
import shutil
from pathlib import Path

import numpy as np
import pytest
import references as known
from numpy.testing import assert_allclose, assert_array_equal
from oracles import bistable, riccati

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
        return riccati(bistable(), weights, [known.R, np.exp(1j * phi0)], [0, t])[-1] @ weights

    return np.array([[final(eps, phi0) for phi0 in jobs.AXES["phi0"]] for eps in jobs.AXES["eps"]])


def test_a_map_and_a_finished_store(stores):
    expected = abs(by_scipy(30)) > 0.5
    for path in (FROZEN / "map.nc", stores / "finished.zarr"):
        basins = oscred.load(path)
        assert_array_equal(basins.labels, expected)
        assert_array_equal(basins.axes["phi0"], jobs.AXES["phi0"])
        assert basins.names == ["incoherence, |Z₁| = 0", "rotating, |Z₁| = 0.948"]
        assert_allclose(basins.attractors[1].frequency, known.FREQUENCY, atol=1e-10)
        assert basins.settings["model"]["gamma"] == 0.1 and 21 < basins.times.max() < 22


def test_a_scan_and_a_run():
    scan, run = oscred.load(FROZEN / "scan.nc"), oscred.load(FROZEN / "run.nc")
    assert_allclose(scan.z1, by_scipy(3), atol=1e-8)
    assert_allclose(scan.gradient["eps"], jobs.scan().gradient["eps"], atol=1e-7)
    assert_allclose(run.rate, jobs.run().rate, atol=1e-8)
    assert_allclose(run.moment(8), jobs.run().moment(8), atol=1e-8)


def test_a_study():
    labels = oscred.read_study(FROZEN / "study.toml").basin_map(size=64).labels
    assert (labels == 0).sum() == 1514


def test_unfinished_stores_resume(stores):
    for name in ("unfinished_map.zarr", "unfinished_scan.zarr"):
        assert oscred.Store(stores / name).missing == 9
    basins = jobs.basins(store=stores / "unfinished_map.zarr").load()
    assert_array_equal(basins.labels, abs(by_scipy(30)) > 0.5)
    scan = jobs.scan(store=stores / "unfinished_scan.zarr").load()
    assert_allclose(scan.z1, by_scipy(3), atol=1e-8)
    assert_allclose(scan.gradient["phi0"], jobs.scan().gradient["phi0"], atol=1e-7)


def test_they_refuse_other_jobs_although_their_fingerprints_are_of_no_use(stores):
    def later(eps, phi0, by=2.5):
        return jobs.pulse(eps, phi0 + by)

    for job, name in [(jobs.basins, "unfinished_map.zarr"), (jobs.scan, "unfinished_scan.zarr")]:
        with pytest.raises(ValueError, match="another `model`"):
            job(gamma=0.1001, store=stores / name)
        with pytest.raises(ValueError, match=r"another `[ar]tol`"):
            job(rtol=1e-9, store=stores / name)
        with pytest.raises(ValueError, match="came out differently"):
            job(state=later, store=stores / name)
    with pytest.raises(ValueError, match="came out differently"):
        jobs.scan(lambda eps, phi0: later(eps, phi0, 1e-5), store=stores / "unfinished_scan.zarr")
    with pytest.raises(ValueError, match="other `result`"):
        jobs.scan(store=stores / "unfinished_map.zarr")
