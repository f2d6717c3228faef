import datetime
import io

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose

import oscred
from oscred import distributions as dist
from oscred import models
from oscred.io.phases import _reader, _rows

DEGREES = np.array([7.5, 90, 352.5, 180.25])
COUNTS = np.array([3, 1, 2, 1200])


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "phases"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return _reader.read(path, **options)

    return read


def workbook(*sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for number, rows in enumerate(sheets):
        sheet = book.create_sheet(f"Day {number}")
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


CLEAN = ",θ\r\n1,7.5\r\n2,90\r\n3,352.5\r\n4,180.25"


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1253"]),
        "7.5\n90\n352.5\n180.25\n",
        "θ,\n7.5,1.0\n90,2.0\n352.5,3.0\n180.25,4.0\n",
        "Subject,12\nn,θ\n-,-\n1,7.5\n2,90\n3,352.5\n4,180.25\n",
        ",θ\n7,7.5\n3,90\n12,352.5\n9,180.25\n",
        "7.5\r90\r352.5\r180.25\r",
        "7.5 90 352.5 180.25\n",
        "7.5, 90, 352.5, 180.25",
        '"","x"\n"1",7.5\n"2",90\n"3",352.5\n"4",180.25\n',
        '"x"\n"1" 7.5\n"2" 90\n"3" 352.5\n"4" 180.25\n',
        ",0\n0,7.5\n1,90\n2,352.5\n3,180.25\n",
        "Tortues, été 1969\n\nNr;Cap\n1;7,5\n2;90\n\n3;352,5\n4;180,25\n;\n".encode("cp1252"),
        "sep=;\nname;Angle\na;7,5\nb;90\nc;352,5\nd;180,25\n",
        "Winkel\n7,5\n90\n352,5\n180,25\n",
        "ID\tANGLE\t\n12\t 7.5\t\n15\t90\t\n19\t352.5\t\n31\t1.8025E+02\t\n",
        "# made on day 3\n  1   7.5\n  2  90\n# pause\n  3 352.5\n  4 180.25\n",
        "1,7.5\n2,90\n3,−7.5\n4,180.25\n",
        "date,angle\n2020-01-01,7.5\n2020-01-02,90\n2020-01-03,352.5\n2020-01-04,180.25\n",
        npy(DEGREES),
        npy(np.column_stack([np.arange(4), DEGREES])),
        workbook([["Turtles"], [], [None, "Heading"], *([None, x] for x in DEGREES)]),
    ],
    ids=lambda content: repr(content[:24]),
)
def test_files_as_people_save_them(read, content):
    phases, weights, source = read(content, unit="Degrees")
    assert_allclose(phases, np.radians(DEGREES))
    assert weights is None and (source.count, source.unit, source.skipped) == (4, "degrees", 0)


@pytest.mark.parametrize(
    ("content", "turns", "unit"),
    [
        ("3.141592653589793\n-1.5707963267948966", [0.5, 0.75], "radians"),
        ("Phase (deg)\n1.8\n3.6", [0.005, 0.01], "degrees"),
        ("id,phase\n,deg\n1,1.8\n2,3.6", [0.005, 0.01], "degrees"),
        ("90°\n180 °", [0.25, 0.5], "degrees"),
        ("peak_hours\n6\n1.5", [0.25, 0.0625], "hours"),
        (",time\n1,6:00\n2,12:00 AM\n3,1:30 pm\n4,00:00:54", [0.25, 0, 0.5625, 0.000625], "clock"),
        ("2020-01-31 06:00\n2020-02-01 18:00:00", [0.25, 0.75], "clock"),
        (workbook([[datetime.time(6)], [datetime.timedelta(hours=18)]]), [0.25, 0.75], "clock"),
    ],
    ids=lambda x: repr(x)[:24],
)
def test_units_that_the_file_states(read, content, turns, unit):
    phases, _, source = read(content)
    assert_allclose(phases, 2 * np.pi * np.array(turns))
    assert source.unit == unit and f"in {unit}" in str(source)


def test_weights_columns_and_empty_cells_are_reported(read):
    text = ',θ,W\n0,7.5,3\n1,90,1\n2,,\n3,NA,4\n4,352.5,2\n5,180.25,"1,200"\n'
    phases, weights, source = read(text, unit="deg", weights="w")
    assert_allclose([phases, weights], [np.radians(DEGREES), COUNTS])
    assert (source.column, source.weights, source.skipped, source.total_weight) == (
        "θ",
        "W",
        2,
        1206,
    )
    assert "'W' is not used" in str(read(text, unit="deg", column=2)[2])
    assert read("1\n\n2\n\n")[2].skipped == 1
    assert_allclose(read("1,5\n2,25", decimal=",")[0], [1.5, 2.25])
    assert_allclose(
        read("hour,count\n0,5\n1,7\n2,9", weights="count")[0], np.arange(3) * np.pi / 12
    )
    assert_allclose(read(workbook([[1]], [[2]]), sheet="day 1")[0], [2])


@pytest.mark.parametrize(
    ("content", "options", "reason"),
    [
        (CLEAN, {}, "352.5 cannot be an angle in radians. Pass --unit"),
        ("a,b\n1.5,2\n0.5,3", {}, "column 'a' or 'b'. Choose one with --column"),
        ("hour,count\n0,5\n1,3\n2,4", {}, "--weights 'count'"),
        ("1,5\n5,25\n3,75", {}, "--decimal"),
        ("a;w\n1;1,200\n3;5", {"weights": "w"}, "decimals or thousands"),
        ("angle\n1.5\noops\n2", {}, "line 3 has 'oops'"),
        ("angle\n1.5\n1_0\n2", {}, "line 3 has '1_0'"),
        ("n,angle\n1,1.5\n2,2.5\n3,0.5\nmean,1.5", {}, "line 5 begins with 'mean'"),
        ("id,angle\n1,1.5\n2,2,5\n3,0.5\n4,1\n5,1\n6,2", {"column": "angle"}, "line 3 has 3 cells"),
        ("8:45\n8:75", {}, "line 2"),
        ("8:45\n8.5", {}, "another unit"),
        ("8:45\n9:00", {"unit": "degrees"}, "cells are in clock"),
        ("1\ninf\n2", {}, "line 2 has an infinite"),
        ("a,w\n1.5,2\n2.5,-1", {"weights": 2}, "line 3 has a negative"),
        ("a,w\n1.5,2\n2.5,", {"weights": 2}, "without a weight"),
        ("angle\n1\n3", {"column": "angel"}, "Did you mean 'angle'"),
        (",θ\n1,\n2,\n3,", {}, "count the rows"),
        (",θ\nx,1.5\n2,2.5\n3,0.5", {"column": 2}, "line 2 begins with 'x'"),
        ("angle\nabout 1.5\n2.5\n3", {}, "line 2 has 'about 1.5'"),
        ("angle\n#DIV/0!\n2.5\n3", {}, "line 2 has '#DIV/0!'"),
        ("", {}, "no column"),
        (b"\x01\x00\x00\x02\xff\x00\x03", {}, "not a text file"),
        (npy(np.array([{}])), {}, "Python objects"),
        (npy(np.ones(3, complex)), {}, "real numbers"),
        (workbook([[1]], [[2]]), {}, "--sheet"),
        (workbook([[1]])[:300], {}, "damaged"),
    ],
    ids=lambda x: repr(x)[:24],
)
def test_what_is_ambiguous_or_broken_is_refused(read, content, options, reason):
    with pytest.raises(ValueError, match=reason):
        read(content, **options)


@pytest.mark.parametrize("separator", [b"\n", b" "])
def test_too_many_values_are_refused_before_they_are_parsed(read, monkeypatch, separator):
    monkeypatch.setattr(_rows.csv, "reader", None)
    with pytest.raises(ValueError, match="limit is 10,000,000"):
        read((b"1.5" + separator) * 10_002_000)


@pytest.mark.slow
def test_a_large_sample_is_compressed_within_the_stated_bound(tmp_path, rng):
    np.save(tmp_path / "many.npy", phases := rng.vonmises(1.0, 8.0, 5000))
    measured, ts = oscred.read_phases(tmp_path / "many.npy", compress=12), np.linspace(0, 4, 9)
    assert "5,000 phases" in repr(measured)
    with pytest.warns(RuntimeWarning, match="`compress`"):
        cut = oscred.simulate(models.KuramotoSakaguchi(), measured, ts)
    states = dist.Samples(phases, compress=None), oscred.read_phases(tmp_path / "many.npy")
    exact, default = (oscred.simulate(models.KuramotoSakaguchi(), state, ts) for state in states)
    assert 1e-6 < np.abs(cut.moment(1) - exact.moment(1)).max() < cut.truncation_error
    assert_allclose(default.moment(1), exact.moment(1), atol=1e-9)
