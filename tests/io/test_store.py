import errno
import itertools

import jax
import numpy as np
import pytest
import xarray
import zarr
from numpy.testing import assert_array_equal
from oracles import R, cardioid_pulse, cells, pulse

import oscred
from oscred import distributions as dist
from oscred import models
from oscred.io._fingerprint import agree, fingerprint
from oscred.solve._endpoint import Family
from oscred.solve._settings import Settings


@pytest.fixture
def basins(found, tmp_path):
    def basins(model=None, state=pulse, axes=None, store=tmp_path / "map.zarr", **options):
        model, axes = model or models.Bistable(), axes or cells(9)
        return oscred.basin_map(model, state, axes, attractors=found, store=store, **options)

    return basins


def assert_same(loaded, result):
    assert jax.tree.structure(loaded) == jax.tree.structure(result)
    jax.tree.map(lambda a, b: assert_array_equal(a, b, strict=True), loaded, result)


@pytest.mark.parametrize("writes", [0, 4, 5])
@pytest.mark.parametrize("fault", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left")])
def test_an_interrupted_map_is_never_taken_for_whole_and_is_completed(
    basins, tmp_path, monkeypatch, fault, writes
):
    path, write, calls = tmp_path / "map.zarr", zarr.Array.__setitem__, itertools.count()

    def failing(array, where, values):
        if array.basename in ("labels", "times", "status") and next(calls) == writes:
            raise fault
        write(array, where, values)

    with monkeypatch.context() as patch, pytest.raises(type(fault)):
        patch.setattr(zarr.Array, "__setitem__", failing)
        basins(axes=cells(3))
    assert oscred.Store(path).missing == 9 - writes // 3
    assert not xarray.open_dataset(path, engine="zarr", consolidated=False).complete
    with pytest.raises(ValueError, match="unfinished"):
        oscred.load(path)

    store, whole = basins(axes=cells(3)), basins(axes=cells(3), store=None)
    assert_same(oscred.load(path), whole)
    assert store.fractions == whole.fractions and store.to_xarray().complete


def test_a_different_study_is_refused(basins, tmp_path):
    def other_radius(eps, phi0):
        return oscred.reset(dist.WrappedCauchy(R - 1e-8), eps, dist.Delta(phi0))

    def own(power):
        return oscred.Model(lambda t, z, p: (0.0, -(z[1] ** power)), 0.1)

    basins()
    changes = {"model": models.Bistable(0.11), "axes": cells(10), "rtol": 1e-9, "t_max": 5.0}
    for name, value in [*changes.items(), ("state", other_radius), ("state", cardioid_pulse)]:
        with pytest.raises(ValueError, match="different study"):
            basins(**{name: value})
    assert not agree(
        *(
            fingerprint(Family(own(n), pulse, {"eps": 0, "phi0": 0}, None, Settings()))
            for n in (1, 2)
        )
    )
    with pytest.raises(ValueError, match="not a store"):
        basins(store=tmp_path)


def test_a_scan_of_scattered_points_with_gradients_and_a_failure(tmp_path):
    points = oscred.Points(eps=[0.1, 0.2, 1.5], phi0=[1.0, 2.0, 3.0])

    def scan(**options):
        with pytest.warns(RuntimeWarning, match="1 of 3 points failed.*'eps': 1.5"):
            return oscred.scan(models.Bistable(), pulse, points, 1.0, gradient=True, **options)

    assert_same(scan(store=tmp_path / "scan.zarr").load(), scan())


def test_a_grid_too_large_for_memory_is_refused_with_the_option_to_use(basins):
    with pytest.raises(ValueError, match="store="):
        basins(axes={"eps": np.zeros(10**5), "phi0": np.zeros(10**5)}, store=None)
