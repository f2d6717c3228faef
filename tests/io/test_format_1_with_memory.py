"""So do those of the release that added diagrams, memory and checksums to the format."""

import runpy
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import references as known
from numpy.testing import assert_allclose, assert_array_equal
from oracles import bistable, riccati

import oscred

FROZEN = Path(__file__).parent / "format_1_with_memory"
jobs = SimpleNamespace(**runpy.run_path(str(FROZEN / "jobs.py")))


@pytest.fixture
def saved(tmp_path):
    shutil.unpack_archive(FROZEN / "results.zip", tmp_path)
    return tmp_path


def test_diagrams(saved):
    diagram, plane = oscred.load(saved / "diagram.nc"), oscred.load(saved / "plane.nc")
    [hopf], [cusp] = diagram.points, plane.points
    assert [branch.kind for branch in diagram.branches] == ["fixed point", "cycle"]
    assert (round(hopf.params["force"], 7), round(float(hopf.period), 5)) == (4.6866071, 3.72051)
    assert diagram.branches[1].stable[1:].all() and diagram.plot().lines
    assert_allclose([*cusp.params.values()], [-(3**0.5), 8 * np.pi / 3 * 0.75**0.25], rtol=1e-10)


def test_a_run_and_a_study_with_a_synapse(saved):
    old, new = oscred.load(saved / "run.nc"), jobs.run()
    assert_allclose(old.moment(8), new.moment(8), atol=1e-8)
    assert_allclose(old.auxiliary["s"], new.auxiliary["s"], atol=1e-8)
    rate = oscred.read_study(FROZEN / "study.toml").simulate().rate
    assert_allclose(rate, [0.03536777, 1.64573454, 0.02643835, 0.08015808], atol=1e-7)


def test_a_map_with_a_delay_opens_and_resumes(saved):
    basins = oscred.load(saved / "delayed_basins.nc")
    assert basins.fractions == {0: 0.25, 1: 0, 2: 0.75, -1: 0}
    assert_allclose(basins.attractors[1].frequency, known.FAST_FREQUENCY, atol=1e-7)
    assert oscred.Store(saved / "delayed_basins.zarr").missing == 9
    resumed = jobs.delayed_basins(store=saved / "delayed_basins.zarr").load()
    relabelled = jobs.delayed_basins(attractors=basins.attractors)
    for other in (oscred.load(saved / "finished.zarr"), resumed, relabelled):
        assert_array_equal(other.labels, basins.labels)


def test_a_scan_with_a_synapse_opens_and_resumes(saved):
    old = oscred.load(saved / "synaptic_scan.nc")
    assert oscred.Store(saved / "synaptic_scan.zarr").missing == 9
    new = jobs.synaptic_scan(store=saved / "synaptic_scan.zarr").load()
    assert_allclose(new.z1, old.z1, atol=1e-8)
    assert_allclose(new.auxiliary["s"], old.auxiliary["s"], atol=1e-8)
    assert_allclose(new.gradient["eps"], old.gradient["eps"], atol=1e-6)


def test_a_store_with_a_long_axis_resumes_and_its_checksums_hold(saved):
    path, eps = saved / "long_scan.zarr", jobs.LONG_AXIS["eps"][::101]
    assert oscred.Store(path).missing == 171
    chunk = path / "z1_real/c/0"
    chunk.write_bytes(chunk.read_bytes()[:-1] + bytes([chunk.read_bytes()[-1] ^ 1]))
    assert oscred.Store(path).missing == 171 + 19
    exact = [
        riccati(bistable(), [1 - e, e], [0.8, np.exp(2j)], [0, 1])[-1] @ [1 - e, e] for e in eps
    ]
    assert_allclose(jobs.long_scan(store=path).load().z1[::101], exact, atol=1e-8)
