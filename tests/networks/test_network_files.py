"""Matrices in files, and studies and pictures of networks."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import oscred
from oscred import distributions as dist
from oscred import models

MATRIX = np.array([[0, 1.5, 2], [0.25, 0, 1e-3], [3, 4, 0]])
NAMES = ("left V1", "V2", "MT")


def read(tmp_path, text, **options):
    (tmp_path / "m.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    return oscred.read_matrix(tmp_path / "m.csv", **options)


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("0,1.5,2\n0.25,0,1e-3\n3,4,0\n", None),
        ("  0.0e+00   1.5e+00   2.0e+00\n  2.5e-01   0.0e+00   1.0e-03\n  3 4 0 \n", None),
        ("# weights\n0\t1.5\t2\t\r\n0.25\t0\t0.001\t\r\n\r\n3\t4\t0\t\r\n", None),
        ("0;1,5;2\n0,25;0;0,001\n3;4;0", None),
        ("left V1,V2,MT\n0,1.5,2\n0.25,0,1e-3\n3,4,0\n", NAMES),
        ("left V1,0,1.5,2\nV2,0.25,0,1e-3\nMT,3,4,0\n", NAMES),
        ("Weights\n,left V1,V2,MT\nleft V1,0,1.5,2\nV2,0.25,0,1e-3\nMT,3,4,0\n", NAMES),
        ('"left V1" "V2" "MT"\n"left V1" 0 1.5 2\n"V2" 0.25 0 1e-3\n"MT" 3 4 0\n', NAMES),
        (",0,1,2\n0,0,1.5,2\n1,0.25,0,1e-3\n2,3,4,0\n", ("0", "1", "2")),
        ("left V1,V2,MT\n0,1.5,2\n0.25,0,1e-3\n3,4,0\n".encode("utf-16"), NAMES),
    ],
)
def test_a_matrix_as_programs_save_it(tmp_path, text, labels):
    values, names = read(tmp_path, text)
    assert np.array_equal(values, MATRIX) and names == labels


def test_arrays_lists_and_a_file_of_names(tmp_path):
    np.save(tmp_path / "m.npy", MATRIX.astype(np.float32))
    (tmp_path / "centres.txt").write_text("rA1 -9.5 10.2 3\nrA2 1 2.5 3\nlCC 0.5 0 1\n")
    values, names = oscred.read_matrix(tmp_path / "m.npy", labels=tmp_path / "centres.txt")
    assert_allclose(values, MATRIX, rtol=1e-7)
    assert names == ("rA1", "rA2", "lCC")
    for text in "1.5\n2\n3\n", "omega\n1.5\n2\n3\n", "1.5,2,3", "a,1.5\nb,2\nc,3":
        assert read(tmp_path, text).values.tolist() == [1.5, 2, 3]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,1.5,2\n1,0,3\n", "2 × 3 numbers"),
        ("0,1.5,2\n1,nan,3\n1,1,0\n", "line 2, column 2 is 'nan'"),
        ("0,1.5,2\n1,,3\n1,1,0\n", "line 2, column 2 is empty"),
        ("0,1.5,2\n1,0,3\n1,Inf,0\n", "line 3, column 2 is 'Inf'"),
        ("0,#DIV/0!,2\n1,0,3\n1,1,0\n", "line 1, column 2 is '#DIV/0!'"),
        ("0,1.5,2\n1,0\n1,1,0\n", "line 2 has 2 cells"),
        (",a,b\nb,0,1.5\na,1,0\n", "different orders: line 2"),
        ("weights\n", "no row of numbers"),
    ],
)
def test_a_faulty_file_is_refused_with_its_place(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, text)


STUDY = """
format_version = 1
[model]
name = "kuramoto_network"
coupling = { file = "weights.csv", times = "k", transpose = true }
delays = { file = "lengths.npy", over = "speed" }
omega = 1.0
[state]
name = "wrapped_cauchy"
z = { file = "start.txt" }
[reset]
fraction = 0.5
to = { name = "delta", phase = 2.0 }
population = 3
[values]
k = 0.2
speed = 20.0
[simulate]
t_final = 1.0
times = 5
"""


def test_a_study_names_its_weights_and_lengths(tmp_path, rng):
    weights, lengths = rng.uniform(size=(10, 10)), 4.0 * rng.integers(0, 4, (10, 10))
    names, z = [f"area {k}" for k in range(10)], rng.uniform(size=10)
    np.savetxt(
        tmp_path / "weights.csv", weights, delimiter=",", header=",".join(names), comments=""
    )
    np.savetxt(tmp_path / "start.txt", z)
    np.save(tmp_path / "lengths.npy", lengths)
    run = oscred.Study(STUDY, tmp_path).simulate()
    model = models.KuramotoNetwork(0.2 * weights.T, omega=1.0, delays=lengths / 20)
    state = oscred.reset(dist.WrappedCauchy(z), 0.5 * np.eye(10)[3], dist.Delta(2.0))
    assert_allclose(run.moment(1), oscred.simulate(model, state, run.ts).moment(1), atol=1e-12)

    run.save(tmp_path / "run.nc")
    for each in run, oscred.load(tmp_path / "run.nc"):
        ax = each.plot()
        assert [label.get_text() for label in ax.get_yticklabels()] == names
        assert_allclose(ax.collections[0].get_array().reshape(10, 5), run.coherence.T)
    assert_allclose(oscred.plot.profile(run.final).lines[0].get_ydata(), run.coherence[-1])

    lengths[1, 4] = -2
    np.save(tmp_path / "lengths.npy", lengths)
    with pytest.raises(ValueError, match=r"lengths\.npy: row 2, column 5 is -2, a negative delay"):
        oscred.Study(STUDY, tmp_path)
    np.save(tmp_path / "lengths.npy", np.ones((9, 9)))
    with pytest.raises(ValueError, match=r"model: `delays` .* \(10, 10\), got \(9, 9\)"):
        oscred.Study(STUDY, tmp_path).simulate()
