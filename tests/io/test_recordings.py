import datetime

import numpy as np
import pytest
from files import npy, workbook
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import oscred
from oscred.io.recordings import _sheet

TS = 2 + 0.5 * np.arange(60)
_rng = np.random.default_rng(0)
VALUES = (_rng.uniform(5, 9, 12) + np.cos(TS[:, None] + _rng.uniform(0, 6, 12))).round(4)
NAMES = [f"cell {k}" for k in range(1, 13)]
NUMBERS = [str(k) for k in range(1, 13)]
START = datetime.datetime(2024, 2, 1, 20)
DATES = [START + datetime.timedelta(hours=t) for t in TS - TS[0]]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("recordings") / "cells"

    def read(content, reader=oscred.read_recording, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return reader(path, **options)

    return read


def text(rows, mark=","):
    return "".join(mark.join(map(str, row)) + "\n" for row in rows)


def wide(corner, firsts=TS, names=NAMES, values=VALUES):
    return [[corner, *names], *([t, *row] for t, row in zip(firsts, values.tolist(), strict=True))]


def across(rows):
    return [*map(list, zip(*rows, strict=True))]


def long(header=("id", "time (h)", "value"), names=NAMES):
    rows = [[name, t, VALUES[i, k]] for k, name in enumerate(names) for i, t in enumerate(TS)]
    return [list(header), *rows] if header else rows


WITH_TIMES = {
    "wide": text(wide("Time (h)")),
    "numbered cells": text(wide("time", names=NUMBERS)),
    "a short name": text(wide("t"), "\t"),
    "an unnamed index": text(wide("")),
    "an index and numbers": text(wide("", names=range(12))),
    "spaces": text(wide("t", names=[x.replace(" ", "") for x in NAMES]), "  "),
    "no header": text(wide("")[1:]),
    "decimal commas": text(wide("Zeit [h]"), ";").replace(".", ","),
    "titles": "Plate 3\nExported 2024-02-01\n\n" + text(wide("hours")),
    "utf-16": text(wide("time"), "\t").replace("\n", "\r\n").encode("utf-16"),
    "units in cells": text(wide("when", [f"{t} h" for t in TS])),
    "backwards": text([wide("time")[0], *wide("time")[:0:-1]]),
    "frames too": text([k or "frame", *row] for k, row in enumerate(wide("time_s"))),
    "a mean and notes": text(
        [*row, "Mean" if k == 0 else 7.1, "drug" if k == 0 else "TTX"]
        for k, row in enumerate(wide("time"))
    ),
    "transposed": text(across(wide("cell"))),
    "transposed under time": text(across(wide("Time (h)"))),
    "transposed without a corner": text(across(wide(""))),
    "transposed and numbered": text(across(wide("ROI", names=NUMBERS))),
    "transposed by pandas": text(across(wide("", names=range(12)))),
    "transposed with places": text(
        [row[0], k or "x", 2 * k or "y", *row[1:]] for k, row in enumerate(across(wide("cell")))
    ),
    "transposed without names": text(across(wide("")[1:])),
    "long": text(long()),
    "long and numbered": text(long(("cell", "t", "lum"), NUMBERS)),
    "long without a header": text(long(None, NUMBERS)),
    "long by time": text(
        [["time", "well", "y"], *sorted([t, k, x] for k, t, x in long(None, range(12)))]
    ),
    "long with more": text(
        [k, "line" if k == 0 else "WT", *row] for k, row in enumerate(long())
    ).replace("0,line", ",line", 1),
    "xlsx": workbook(wide("Time (h)")),
    "xlsx transposed": workbook(across(wide("cell"))),
    "xlsx long": workbook([[x if isinstance(x, str) else float(x) for x in row] for row in long()]),
    "npy": npy(np.column_stack([TS, VALUES])),
    "npy transposed": npy(np.vstack([TS, VALUES.T])),
    "npy long": npy(np.array(long(None, range(12)))),
}  # fmt: skip
WITHOUT_TIMES = {
    "named": text([NAMES, *VALUES]),
    "letters": text(["ABCDEFGHSTUV", *VALUES]),
    "bare": text(VALUES),
    "bare and transposed": text(VALUES.T),
    "frames": text(wide("Frame", range(1, 61))),
    "by pandas": text(wide("", range(60), range(12))),
    "transposed by pandas": text(across(wide("", range(60), range(12)))),
    "labelled rows": text(across([NAMES, *VALUES])),
    "named moments": text(across(wide("cell", [f"t{k}" for k in range(60)]))),
    "labelled moments": text(wide("", [f"frame {k}" for k in range(60)])),
    "npy": npy(VALUES),
    "npy transposed": npy(VALUES.T),
    "xlsx": workbook([NAMES, *VALUES.tolist()]),
}


@pytest.mark.parametrize("form", WITH_TIMES)
def test_every_form_gives_the_same_recording(read, form):
    recording = read(WITH_TIMES[form])
    assert_allclose(recording.ts, TS)
    assert_array_equal(recording.values, VALUES)
    assert "12 oscillators at 60 times" in str(recording)


@pytest.mark.parametrize("form", WITHOUT_TIMES)
def test_without_times_dt_is_asked_for(read, form):
    with pytest.raises(ValueError, match="--dt"):
        read(WITHOUT_TIMES[form])
    recording = read(WITHOUT_TIMES[form], dt=0.25)
    assert_allclose(recording.ts, np.arange(60) / 4)
    assert_array_equal(recording.values, VALUES)


@pytest.mark.parametrize(
    ("corner", "firsts", "hours"),
    [
        ("Time (min)", 60 * TS, TS),
        ("time_s", 3600 * TS, TS),
        ("Days", TS / 24, TS),
        ("when", [x.isoformat() for x in DATES], TS - 2),
        ("when", [f"{x.isoformat()}+01:00" for x in DATES], TS - 2),
        ("Date", [f"{x:%d.%m.%Y %H:%M}" for x in DATES], TS - 2),
        ("Date", [f"{x:%m/%d/%y %I:%M:%S %p}" for x in DATES], TS - 2),
        ("when", [f"{x:%d-%b-%Y %H:%M:%S}" for x in DATES], TS - 2),
        ("when", [f'"{x:%B %d, %y %H:%M}"' for x in DATES], TS - 2),
        ("Date,Time", [f"{x:%Y-%m-%d,%H:%M}" for x in DATES], TS - 2),
        ("Time", [f"{x:%H:%M}" for x in DATES], TS + 18),
        ("Time", [f"{t // 1:.0f}:{t % 1 * 60:02.0f}:00" for t in TS], TS),
    ],
)
def test_times_are_read_with_their_unit(read, corner, firsts, hours):
    recording = read(text(wide(corner, firsts)), time_unit="h", dt=0.5)
    assert_allclose(recording.ts, hours, atol=1e-9)
    assert_array_equal(recording.values, VALUES)
    assert recording.time_unit == "hours"


def test_dates_of_a_workbook_in_either_layout(read):
    for rows in (wide("when", DATES), across(wide("cell", DATES))):
        assert_allclose(read(workbook(rows)).ts, TS - 2, atol=1e-6)


def test_gaps_are_named_and_never_closed(read):
    kept = np.r_[:20, 30:60]
    recording = read(text(wide("Time (min)", TS[kept], values=VALUES[kept])))
    assert_allclose(recording.ts, TS[kept])
    assert "minutes" in str(recording)
    assert "1 gap in the times, from 11.5 to 17" in str(recording)
    frames = read(text(wide("frame", kept, values=VALUES[kept])), dt=2)
    assert_allclose(frames.ts, 2 * kept)
    assert "uneven" in str(read(text(wide("time", TS + 0.1 * np.sin(7 * TS)))))
    rows = long()
    del rows[5]
    assert np.argwhere(np.isnan(read(text(rows)).values)).tolist() == [[4, 0]]


def test_oscillators_with_times_of_their_own_are_interpolated(read):
    rows = [[k, t + k / 30, np.cos(t + k / 30) + k] for k in range(12) for t in TS]
    recording = read(text([["cell", "time", "signal"], *rows]))
    exact = np.cos(recording.ts)[:, None] + np.arange(12)
    assert_allclose(recording.values[1:-1], exact[1:-1], atol=0.5**2 / 8)
    assert "interpolated" in str(recording)


def test_what_is_left_out_is_named(read):
    rows = [[*row, "Background" if k == 0 else 1.5] for k, row in enumerate(wide("time"))]
    recording = read(text(rows), exclude=["cell 1?", "Cell 2"])
    assert_array_equal(recording.values, VALUES[:, [0, *range(2, 9)]])
    assert "not used: Background" in str(recording)
    assert "excluded: cell 2, cell 10, cell 11, cell 12" in str(recording)


def changed(line, column, cell, rows=None):
    rows = rows or wide("time")
    rows[line - 1][column] = cell
    return text(rows)


@pytest.mark.parametrize("code", [-999, 9999, "lost"])
def test_a_code_for_missing_values_must_be_named(read, code):
    with pytest.raises(ValueError, match="--missing"):
        read(changed(9, 3, code))
    assert np.argwhere(np.isnan(read(changed(9, 3, code), missing=code).values)).tolist() == [
        [7, 2]
    ]


COUNTS = (VALUES * 150).astype(int)
GROUPED = text(wide("frame", range(60), values=np.vectorize("{:,}".format)(COUNTS)), "\t")


@pytest.mark.parametrize(
    ("content", "options", "reason"),
    [
        (changed(9, 0, 1.0), {}, "line 9 is not later"),
        (changed(9, 0, TS[6]), {}, "line 9 is not later"),
        (changed(9, 0, ""), {}, "line 9 has values and no time"),
        (changed(61, 0, "Average"), {}, "line 61 begins with 'Average'"),
        (changed(9, 3, "inf"), {}, "'cell 3' is infinite"),
        (changed(9, 3, "1,2"), {}, "line 9 has 14 cells"),
        (changed(9, 1, TS[0], long()), {}, "line 9 repeats the oscillator and the time of line 2"),
        (text([*row, row[-1]] for row in long()), {}, "--column"),
        (text([NAMES, *VALUES[:9], [], *VALUES[9:]]), {"dt": 1}, "line 11 is blank"),
        (text(wide("time (h)")), {"dt": 1}, "steps of 0.5 hours, and --dt is 1"),
        (text([["time", "a", "time", "b"], *([t, 1, t + 0.1, 2] for t in TS)]),
         {}, "different times"),
        (text(wide("time")), {"dt": -1}, "--dt must be a positive"),
        (text(wide("time")), {"time_unit": "furlongs"}, "--time-unit must be"),
        (text(wide("time")), {"exclude": "well*"}, "fits none"),
        (text(wide("time")), {"layout": "tall"}, "--layout must be"),
        (GROUPED, {"dt": 1}, "decimals or thousands"),
        (GROUPED.replace(",", "."), {"dt": 1}, "decimals or thousands"),
        (text(wide("time")[:1]), {}, "no column of numbers"),
        (npy(np.zeros((3, 3, 3))), {}, "not a table"),
        (npy(VALUES * 1j), {}, "real numbers"),
    ],
    ids=lambda x: x if isinstance(x, str) and len(x) < 70 else "",
)  # fmt: skip
def test_what_is_ambiguous_or_broken_is_refused(read, content, options, reason):
    with pytest.raises(ValueError, match=reason):
        read(content, **options)


def test_thousands_are_read_once_the_mark_is_known(read):
    assert_array_equal(read(GROUPED, dt=1, decimal=".").values, COUNTS)


@pytest.mark.parametrize("marks", [",.", ".,"])
def test_a_number_with_both_marks_needs_no_option(read, marks):
    spelt = np.vectorize(lambda x: f"{x:,.1f}".translate(str.maketrans(",.", marks)))
    content = text(wide("frame", range(60), values=spelt(COUNTS + 0.5)), ";")
    assert_array_equal(read(content, dt=1).values, COUNTS + 0.5)


def test_a_total_is_neither_an_oscillator_nor_an_event(read):
    rows = [["id", "time", "value"], *([x, t, 2 * t] for x in "ab" for t in (1, 2, 3))]
    for reader in (oscred.read_recording, oscred.read_events):
        with pytest.raises(ValueError, match="line 8 begins with 'Total'"):
            read(text([*rows, ["Total", 12, 24]]), reader)


def test_values_and_events_without_a_time_are_named(read):
    assert "not used: column 9" in read(text(across(wide("time", [*TS[:7], "", *TS[8:]])))).source
    assert "no time in 1 row" in read("id,time\na,1\na,2\na,3\nb,", oscred.read_events).source


def test_too_much_is_refused_before_it_is_loaded(read, monkeypatch):
    assert _sheet.MAX_MEASUREMENTS >= 10_000 * 10_001
    monkeypatch.setattr(_sheet, "MAX_MEASUREMENTS", 300)
    monkeypatch.setattr(_sheet.Path, "read_bytes", None)
    with pytest.raises(ValueError, match="the limit is 300"):
        read(text(np.tile(VALUES, 3)), dt=1)
    with pytest.raises(ValueError, match="the limit is 300"):
        read(npy(VALUES), dt=1)


@given(
    st.integers(0, 2**32),
    st.sampled_from(",;\t"),
    st.sampled_from(["", "NA", "nan"]),
    st.booleans(),
)
def test_any_table_with_holes_comes_back(read, seed, mark, hole, is_across):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=rng.integers(8, 40, 2)) * 10.0 ** rng.integers(-9, 9)
    values[1:][rng.random(values[1:].shape) < 0.2] = np.nan
    ts = np.cumsum(rng.uniform(0.5, 1.5, len(values)))
    rows = wide("time", ts, [f"c{k}" for k in range(values.shape[1])], values)
    recording = read(text(across(rows) if is_across else rows, mark).replace("nan", hole))
    assert_array_equal(recording.ts, ts)
    assert_array_equal(recording.values, values)


TRAINS = [[1.5, 9.25, 17.0, 25.5], [0.5, 8.0, 16.75], [3.0, 11.5, 19.0, 27.25, 35.0]]
SPIKES = sorted([t, k] for k, train in enumerate(TRAINS, 1) for t in train)
PADDED = [[*train, "", ""][:5] for train in TRAINS]


@pytest.mark.parametrize(
    "content",
    [
        text([["time (ms)", "neuron"], *SPIKES]),
        text([["unit", "spike"], *([k, t] for t, k in SPIKES)]),
        text([k, t] for t, k in SPIKES),
        text(SPIKES, " "),
        text([f'"n{k}"', f'"{t}"'] for t, k in SPIKES),
        npy(np.array(SPIKES)),
        text([["a", "b", "c"], *across(PADDED)]),
        text(across(PADDED)),
        text(TRAINS),
        text([f"cell {k}", *train] for k, train in enumerate(TRAINS)),
    ],
    ids=range(10),
)
def test_events_in_every_form(read, content):
    assert sorted(x.tolist() for x in read(content, oscred.read_events).times) == sorted(TRAINS)
