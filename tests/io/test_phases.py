import datetime

import numpy as np
import pytest
from files import edited, npy, workbook
from numpy.testing import assert_allclose

import oscred
from oscred import distributions as dist
from oscred import models
from oscred.io.phases import _reader
from oscred.io.tables import _rows

DEGREES = np.array([7.5, 90, 352.5, 180.25])
COUNTS = np.array([3, 1, 2, 1200])


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "phases"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return _reader.read(path, **options)

    return read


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
    ids=lambda content: repr(content[:10]),  # a workbook's next bytes are the time of day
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


def turns_of(read, content, **options):
    return read(content, **options)[0] / (2 * np.pi)


@pytest.mark.parametrize("end", ["", ",", ", ", ",\t", " ", "\t", ",,"])
@pytest.mark.parametrize("mark", [",", ";", "\t", " "])
def test_a_mark_at_the_end_of_each_row_does_not_move_the_names(read, mark, end):
    rows = [row.replace(",", mark) for row in ["day,hr,dir", "28,4,140", "28,5,124", "28,6,130"]]
    text = rows[0] + "".join(f"\n{row}{end.replace(',', mark)}" for row in rows[1:])
    assert_allclose(turns_of(read, text, column="hr"), np.array([4, 5, 6]) / 24)


@pytest.mark.parametrize(
    ("content", "options", "turns"),
    [
        # Headers
        ("#YY MM WDIR\n#yr mo degT\n2018 01 90\n2018 01 180", {"column": "WDIR"}, [0.25, 0.5]),
        ("cell,area,peak\n,µm²,h\nA,80.5,6\nB,91.5,12", {"column": "peak"}, [0.25, 0.5]),
        ("id phase (deg)\n4 3.6\n9 1.8", {}, [0.01, 0.005]),
        ("id,phase (deg),remark\n4,3.6\n9,1.8", {}, [0.01, 0.005]),
        ("id,phase (deg)\n4,3.6,dim\n9,1.8,bright", {"column": "phase"}, [0.01, 0.005]),
        ("day,hr\n28,6,140\n28,12,124", {"column": "hr"}, [0.25, 0.5]),
        ("cell,phase (deg)\nA,NA\nB,3.6\nC,1.8", {}, [0.01, 0.005]),
        # Columns
        ("cell,phase (deg)\n17,90\n4,180\n23,36", {}, [0.25, 0.5, 0.1]),
        ("period (h),phase (deg),phase error\n24.1,90,2.5\n23.7,180,3.5", {}, [0.25, 0.5]),
        # Units
        ("ZT\n6.0\n4.5", {}, [0.25, 0.1875]),
        ("mouse,CT\nm1,6.0\nm2,4.5", {}, [0.25, 0.1875]),
        ("ZT4\nZT 18\nct6", {}, [1 / 6, 0.75, 0.25]),
        ("25:30\n6:00", {}, [0.0625, 0.25]),
        ("phase (cycles)\n0.25\n1.5", {}, [0.25, 0.5]),
        ("phase (% of cycle)\n5\n50", {}, [0.05, 0.5]),
        ("phase (π rad)\n0.5\n1", {}, [0.25, 0.5]),
        ("phase (min)\n3.6\n360", {}, [0.0025, 0.25]),
        ("CT phase (rad)\n0\n3.141592653589793", {}, [0, 0.5]),
        ("spike (ms)\n5\n30", {"period": 20}, [0.25, 0.5]),
        ("peak time (h)\n5\n15", {"period": "1200min", "peak_times": True}, [0.75, 0.25]),
        # Missing values
        ("angle (deg)\n90\n180\n999\n999", {"missing": 999}, [0.25, 0.5]),
        ("angle (deg)\n90\n999\n999", {"missing": "none"}, [0.25, 0.775, 0.775]),
        ("angle (deg)\n90\n99\n-90\n450", {}, [0.25, 0.275, 0.75, 0.25]),
        ("cell,ZT\nA,AR\nB,6\nC,-1\nD,12", {"missing": ["ar", "-1"]}, [0.25, 0.5]),
        # Labels that merely look like statistics
        ("side,angle (deg)\nE,90\nS,180\nSE,126\nN,36", {}, [0.25, 0.5, 0.35, 0.1]),
        ("name,ZT\nAda,3\nBen,6\nCem,9\nMax,12", {}, [0.125, 0.25, 0.375, 0.5]),
        # Workbooks
        (workbook([["ZT"], [1.234], ["6,0"]]), {"decimal": ","}, [1.234 / 24, 0.25]),
        (workbook([["Made on day", 3], ["by"], ["hand"]], [["ZT"], [6], [12]]), {}, [0.25, 0.5]),
        (workbook([["ZT", "twice"], [6, "=2*A2"], [12, "=2*A3"]]), {"column": 1}, [0.25, 0.5]),
        (workbook([[datetime.timedelta(hours=x)] for x in (30, 5)]), {"period": 20}, [0.5, 0.25]),
    ],
    ids=lambda x: repr(x)[:32],
)
def test_exports_are_read_as_they_were_meant(read, content, options, turns):
    assert_allclose(turns_of(read, content, **options), turns, atol=1e-12)


CELLS = "cell,phase\nA,1.2\nB,1.3\nC,1.1\n"


@pytest.mark.parametrize(
    ("content", "options", "reason"),
    [
        *(
            (CELLS + row, {}, "line 5 .* no measurement")
            for row in [
                *("Avg,1.2", "StDev,0.1", "SEM,0.06", "n,3", "N,3", "St. Dev.,0.1", "Max,1.3"),
                *("Circular mean (WT),1.2", "Mittelwert,1.2", "Keskiarvo,1.20", ",1.2"),
            ]
        ),
        ("phase,cell\n1.2,A\n1.3,B\n1.2,Average", {}, "line 4 begins with 'Average'"),
        ("phase\n1.2\n1.3\n1.4\n\n1.3", {}, "line 6 sums up the lines above"),
        ("angle (deg)\n10\n20\n999\n999", {}, "line 4 has 999.*--missing 999.*--missing none"),
        ("ZT\n4\n-99\n5", {}, "line 3 has -99"),
        ("angle (deg)\n10\n-1\n200\n-1", {}, "--missing -1"),
        ("phase\n1.5\n-9999\n0.5", {}, "--missing -9999"),
        ("cell,phase\nA,arrhythmic\nB,1.3\nC,1.1", {}, "line 2 has 'arrhythmic'"),
        ("A,arrhythmic\nB,1.3\nC,1.1", {}, "line 1 has 'arrhythmic'"),
        ("phase\nlost\nlost\n1.3\n1.1", {}, "line 2 has 'lost'"),
        ("a,b\n7,1.5,2.5\n3,0.5,1.5", {"column": "b"}, "column 1 or column 2. Give --column a"),
        ("a b c\n7 1.5 2\n8 3\n9 2.5 4\n5 0.5 1", {"column": "b"}, "line 3 has only 2 cells"),
        ("peak time\n5\n6", {}, "radians or times. Pass --unit"),
        ("spike (ms)\n5\n30", {}, "--period"),
        ("angle (deg)\n5\n30", {"period": 20}, "--period is for times"),
        ("2020-01-31 06:00\n2020-02-01 18:00", {"period": 23}, "have dates"),
        ("phase 1,phase 2\n1.5,2.5\n0.5,1.5", {}, "--column"),
        (workbook([["phase"], [1.5], ["=A2/2"], [0.5]]), {}, "line 3 has a formula whose value"),
        (workbook([["x", "phase"], [1.5, "=A2"], [2.5, "=A3"]]), {}, "line 2 has a formula"),
    ],
    ids=lambda x: repr(x)[:32],
)
def test_what_could_be_read_in_two_ways_is_refused(read, content, options, reason):
    with pytest.raises(ValueError, match=reason):
        read(content, **options)


def test_the_report_says_how_times_became_phases(read):
    text = "peak time (h)\n5\n6\n7"
    assert "one turn is 24 hours, and a later time is a lead" in str(read(text)[2])
    assert "is 23.5 hours, and a later peak is a lag" in str(
        read(text, period=23.5, peak_times=True)[2]
    )


@pytest.mark.parametrize("header", [b"", b"Day 3\r\n\r\nphase\r\n"])
def test_one_value_too_many_is_refused_without_loading_the_file(read, monkeypatch, header):
    monkeypatch.setattr(_reader.Path, "read_bytes", None)
    with pytest.raises(ValueError, match="10,000,001 values"):
        read(header + b"1.5\r\n" * 10_000_001)
    with pytest.raises(TypeError, match="NoneType"):  # at the limit, it goes on to be loaded
        read(header + b"1.5\r\n" * 10_000_000)


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("фаза", "cp1251"), ("相位", "gbk"), ("θ", "cp1253")],
)
def test_another_code_page_is_named_by_an_option_which_the_refusal_names(read, name, encoding):
    content = f"n;{name};x\n3;7,5°;1\n8;90°;5\n".encode(encoding)
    phases, _, source = read(content, column=name, encoding=encoding)
    assert_allclose(phases, np.radians([7.5, 90]))
    assert source.column == name and "Unicode" not in str(source)
    with pytest.raises(ValueError, match="--encoding"):
        read(content, column=name)
    for wrong in ("utf-8", "no such", "zlib", 5):
        with pytest.raises(ValueError, match=r"--encoding .* cannot read it"):
            read(content, encoding=wrong)


@pytest.mark.parametrize("rows", [2, 3000])
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16-le", "utf-16-be", "utf-32-be"])
def test_unicode_and_western_text_are_never_mistaken(read, encoding, rows):
    for mark in ("", "\ufeff") if encoding != "cp1252" else [""]:
        source = read((f"{mark}Größe (°)\n" + "2.5\n" * rows).encode(encoding))[2]
        assert (source.column, source.unit, source.count) == ("Größe (°)", "degrees", rows)


@pytest.mark.parametrize(
    ("shown", "value"), [("0.0%", 0.25), ('0.0"%"', 25), (r"0.0\ \%", 25), ('0%" of it"', 0.25)]
)
def test_only_a_bare_per_cent_sign_scales_a_cell(read, shown, value):
    assert_allclose(
        read(workbook([[value], [2 * value]], number_format=shown))[0], [np.pi / 2, np.pi]
    )


def test_a_stored_zero_is_no_result_if_the_workbook_asks_to_be_recalculated(read):
    book = workbook([["phase"], ["=1-1"], [1.5]])
    book = edited(book, *((empty, b"<v>0</v>") for empty in (b"<v></v>", b"<v />", b"<v/>")))
    with pytest.raises(ValueError, match="never stored"):
        read(book)
    assert_allclose(read(edited(book, (b'fullCalcOnLoad="1"', b"")))[0], [0, 1.5])


def test_a_strict_workbook_is_refused_as_such(read):
    names = b"schemas.openxmlformats.org/spreadsheetml/2006", b"purl.oclc.org/ooxml/spreadsheetml"
    with pytest.raises(ValueError, match="Strict Open XML"):
        read(edited(workbook([[1.5]]), names))
