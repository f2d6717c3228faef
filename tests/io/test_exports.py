"""Recordings in the forms in which instruments and other programs save them."""

import gzip

import h5py
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose

import oscred

TS = np.arange(1.0, 80, 2)
VALUES = 2 + np.cos(TS[:, None] / 4 + np.array([0, 0.5, 0.7, 2, 3]))


def lines(*rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def hdf5(path, arrays, matlab=False):
    with h5py.File(path, "w", userblock_size=512 if matlab else None) as file:
        for name, x in arrays.items():
            file[name] = np.atleast_2d(x).T if matlab else x
    if matlab:
        with path.open("r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file")


WRITERS = {
    "a.npz": lambda path, arrays: np.savez_compressed(path, **arrays),
    "a.mat": scipy.io.savemat,
    "a.h5": hdf5,
    "new.mat": lambda path, arrays: hdf5(path, arrays, matlab=True),
}


@pytest.mark.parametrize("name", WRITERS)
def test_files_of_arrays(name, tmp_path):
    path, write = tmp_path / name, WRITERS[name]
    write(path, {"signals": VALUES, "rate": 0.5})
    assert_allclose(oscred.read_recording(path, dt=2, layout="wide").values, VALUES)
    for table in (VALUES, VALUES.T):
        write(path, {"signals": table, "t": TS})
        recording = oscred.read_recording(path)
        assert_allclose(np.column_stack([recording.ts, recording.values]), np.c_[TS, VALUES])
    write(path, {"raw": 2 * VALUES, "smooth": VALUES, "clock": TS})
    with pytest.raises(ValueError, match=r"raw \(40, 5\).*--sheet"):
        oscred.read_recording(path)
    assert_allclose(oscred.read_recording(path, sheet="smooth", time="clock").values, VALUES)
    write(path, {"signals": VALUES, "time": TS[1:]})
    with pytest.raises(ValueError, match="39 times"):
        oscred.read_recording(path)
    path.write_bytes(path.read_bytes()[:600])
    with pytest.raises(ValueError, match="damaged"):
        oscred.read_recording(path)


def test_a_structure_of_matlab(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"data": {"time": TS, "cells": VALUES, "note": "wt"}})
    assert_allclose(oscred.read_recording(tmp_path / "a.mat").values, VALUES)


def test_gzip_holds_any_other_file(tmp_path):
    path, text = tmp_path / "a.csv.gz", lines(["time", *"abcde"], *np.c_[TS, VALUES].tolist())
    path.write_bytes(packed := gzip.compress(text.encode()))
    assert_allclose(oscred.read_recording(path).values, VALUES)
    assert len(oscred.read_phases(path, column="a", unit="radians").phases) == len(TS)
    path.write_bytes(packed[:-20])
    with pytest.raises(ValueError, match="damaged gzip"):
        oscred.read_recording(path)


def test_times_that_are_headed_id(tmp_path):
    (path := tmp_path / "a.csv").write_text(lines(["id", *"wwmmm"], *np.c_[TS, VALUES].tolist()))
    recording = oscred.read_recording(path)
    assert_allclose(recording.ts, TS)
    assert recording.names == tuple("wwmmm")


def test_a_column_that_is_the_mean_of_the_others_is_no_oscillator(tmp_path):
    table = np.c_[TS, VALUES, VALUES.mean(axis=1)].round(4).tolist()
    (path := tmp_path / "a.csv").write_text(lines(['"Time,sec"', *"12345", "IslAv"], *table))
    recording = oscred.read_recording(path)
    assert recording.names == tuple("12345") and "'IslAv', the mean" in recording.source


def test_a_spike_list_with_settings_beside_it(tmp_path):
    settings = [("Experiment ID", ""), ("Description", ""), ("Sampling Frequency", "10000 Hz")]
    settings += [("", "")] * 57
    rows = [[*x, 0.01 + k / 500, f"A1_{k % 3}", 0.07 - k / 2000] for k, x in enumerate(settings)]
    header = ["Investigator", "", "Time (s)", "Electrode", "Amplitude(mV)"]
    (path := tmp_path / "a.csv").write_text(lines(header, *rows))
    events = oscred.read_events(path)
    assert events.names == ("A1_0", "A1_1", "A1_2") and events.time_unit == "seconds"
    assert_allclose(events.times[1], 0.012 + 3 * np.arange(20) / 500)


def test_the_spots_of_a_tracker(tmp_path, rng):
    header = ["Label", "ID", "TRACK_ID", "QUALITY", "POSITION_T", "FRAME", "MEAN_INTENSITY"]
    rows = [
        [f"ID{(spot := 7919 * (40 * track + k) % 9973)}", spot, track, rng.random(), t, k, x]
        for track in range(5)
        for k, (t, x) in enumerate(zip(TS, VALUES[:, track], strict=True))
    ]
    (path := tmp_path / "a.csv").write_text(lines(header, *rows))
    with pytest.raises(ValueError, match=r"'MEAN_INTENSITY'.*--column"):
        oscred.read_recording(path)
    recording = oscred.read_recording(path, column="MEAN_INTENSITY")
    assert_allclose(np.c_[recording.ts, recording.values], np.c_[TS, VALUES])
