"""Searches, fits and all other results come back whole from a file, now and from an earlier one."""

import json
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray

import oscred

FROZEN = Path(__file__).parent / "findings"
JOBS = runpy.run_path(str(FROZEN / "jobs.py"))["JOBS"]
PRINTED = json.loads((FROZEN / "printed.json").read_text(encoding="utf-8"))


def picture(result):
    figure = result.plot().figure
    figure.canvas.draw()
    pixels = np.array(figure.canvas.buffer_rgba())
    plt.close(figure)
    return pixels


@pytest.mark.slow
@pytest.mark.parametrize("kind", JOBS)
def test_a_result_prints_and_draws_the_same_after_saving(kind, tmp_path):
    (result := JOBS[kind]()).save(tmp_path / "result.nc")
    loaded = oscred.load(tmp_path / "result.nc")
    assert type(loaded) is type(result) and repr(loaded) == repr(result)
    xarray.testing.assert_identical(loaded.to_xarray(), result.to_xarray())
    if hasattr(result, "to_dict"):
        assert loaded.to_dict() == result.to_dict() and json.dumps(loaded.to_dict())
    if hasattr(result, "plot"):
        assert np.array_equal(picture(loaded), picture(result))


@pytest.mark.parametrize("kind", JOBS)
def test_a_file_of_an_earlier_release_opens(kind):
    loaded = oscred.load(FROZEN / f"{kind}.nc")
    assert repr(loaded) == PRINTED[kind]
    assert not hasattr(loaded, "plot") or loaded.plot().has_data()


@pytest.mark.parametrize("kind", ["optimal_stimulus", "suppression", "fit"])
def test_a_file_holds_no_forces(kind):
    with pytest.raises(ValueError, match="loaded from a file"):
        oscred.load(FROZEN / f"{kind}.nc").simulate(0 if kind == "fit" else [0, 1])


@pytest.mark.parametrize(
    "fields", ['{"os.system": {"command": "ls"}}', '{"spectrum": {}}', "{", "[1]", '{"dict": {}}']
)
def test_no_other_class_is_built_from_a_file(fields, tmp_path):
    dataset = oscred.load(FROZEN / "spectrum.nc").to_xarray().assign_attrs(fields=fields)
    dataset.to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    with pytest.raises(ValueError, match=r"other\.nc is (incomplete|damaged)"):
        oscred.load(tmp_path / "other.nc")
