import jax
import numpy as np
import pytest
import xarray
from numpy.testing import assert_array_equal
from oracles import cells, pulse

import oscred
from oscred import models


@pytest.fixture(scope="module")
def basins(found):
    return oscred.basin_map(models.Bistable(), pulse, cells(8), attractors=found)


def assert_round_trip(result, path):
    result.save(path)
    loaded = oscred.load(path)
    assert jax.tree.structure(loaded) == jax.tree.structure(result)
    jax.tree.map(lambda a, b: assert_array_equal(a, b, strict=True), loaded, result)


def test_a_basin_map_comes_back_whole(basins, tmp_path):
    assert_round_trip(basins, tmp_path / "map.nc")
    dataset = xarray.load_dataset(tmp_path / "map.nc")
    assert dataset.labels.dims == ("eps", "phi0") and dataset.format_version == 1
    assert basins.settings["model"]["theta1"] == 4 and basins.settings["rtol"] == 1e-10


@pytest.mark.parametrize("axes", [cells(3), oscred.Points(**cells(3))])
def test_a_scan_comes_back_whole(axes, tmp_path):
    result = oscred.scan(models.Bistable(), pulse, axes, 1.0, gradient=True)
    assert_round_trip(result, tmp_path / "scan.nc")
    assert result.plot(gradient="eps").get_xlabel() == r"$\varphi_{0}$"


def test_a_run_comes_back_with_its_moments(tmp_path):
    run = oscred.simulate(models.Bistable(), pulse(0.3, 2.0), [0, 1.5])
    run.save(tmp_path / "run.nc")
    loaded = oscred.load(tmp_path / "run.nc")
    assert_array_equal(loaded.moment(8), run.moment(8))
    assert loaded.settings == run.settings and len(loaded.plot().lines) == 2


def test_nothing_is_overwritten_or_half_written(basins, tmp_path, monkeypatch):
    path = tmp_path / "map.nc"
    path.write_text("precious")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        basins.save(path)

    def fill_the_disk(temporary, _):
        temporary.write_text("half")
        raise OSError("No space left on device")

    monkeypatch.setattr(type(path), "write_bytes", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        basins.save(path, overwrite=True)
    assert [p.read_text() for p in tmp_path.iterdir()] == ["precious"]


def test_files_that_cannot_be_read_say_why(basins, tmp_path):
    basins.save(tmp_path / "good.nc")
    (tmp_path / "cut.nc").write_bytes((tmp_path / "good.nc").read_bytes()[:2000])
    dataset = basins.to_xarray()
    dataset.assign_attrs(format_version=99).to_netcdf(tmp_path / "new.nc")
    dataset.drop_attrs().to_netcdf(tmp_path / "other.nc")
    dataset.drop_vars("labels").to_netcdf(tmp_path / "part.nc")
    reasons = {
        "cut": "damaged",
        "new": "version 99",
        "other": "not written by",
        "part": "incomplete",
    }
    for name, reason in reasons.items():
        with pytest.raises(ValueError, match=reason):
            oscred.load(tmp_path / f"{name}.nc")


def test_the_picture_has_labels_pi_ticks_and_a_legend(basins):
    ax = basins.plot()
    assert (ax.get_xlabel(), ax.get_ylabel()) == (r"$\varphi_{0}$", r"$\varepsilon$")
    assert r"$3\pi/2$" in [tick.get_text() for tick in ax.get_xticklabels()]
    assert [t.get_text() for t in ax.get_legend().texts] == [a.name for a in basins.attractors]
    assert_array_equal(ax.collections[0].get_array(), basins.labels)
    assert np.allclose(ax.get_ylim(), (0, 1))
