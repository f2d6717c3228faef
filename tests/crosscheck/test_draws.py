import dataclasses

import numpy as np
import pytest

import oscred
from crosscheck import (
    diagram_checks,
    matrix_checks,
    memory_checks,
    memory_problems,
    plane_checks,
    real_checks,
    signal_checks,
    special_points,
)
from crosscheck.checks import as_script, check
from crosscheck.problems import Problem, draw
from crosscheck.truth import Truth

QUICK = [("bistable", "pulse"), ("forced", "train")]
SLOW = [
    ("symmetric", "train"),
    ("disguised", "pulse"),
    ("josephson", "drive"),
]


@pytest.mark.parametrize(
    "form", [*QUICK, *(pytest.param(form, marks=pytest.mark.slow) for form in SLOW)], ids=" ".join
)
def test_draws_agree_with_scipy(form):
    for problem in (draw(seed, form) for seed in range(8 if form in QUICK else 3)):
        verdict, notes = check(problem)
        assert verdict in ("right", "stated"), f"{notes}\n{as_script(problem)}"


@pytest.mark.slow
@pytest.mark.parametrize(
    "form", [("synapse", "pulse"), ("two delays", "pulse"), ("delayed", "burst")], ids=" ".join
)
def test_draws_with_memory_agree_with_the_method_of_steps(form):
    for problem in (memory_problems.draw(seed, form) for seed in (1, 2)):
        verdict, notes = memory_checks.check(problem)
        assert verdict == "right", f"{notes}\n{as_script(problem)}"


@pytest.mark.slow
def test_the_stable_branches_of_diagrams_are_what_scipy_reaches(monkeypatch):
    draws = [diagram_checks.draw(seed, ("forced", "pulse")) for seed in range(4)]
    assert [diagram_checks.check(problem) for problem in draws] == [("right", [])] * 4
    at = oscred.Diagram.at
    monkeypatch.setattr(oscred.Diagram, "at", lambda *args: [x for x in at(*args) if not x.stable])
    assert diagram_checks.check(draws[0]).verdict == "wrong"


@pytest.mark.slow
@pytest.mark.parametrize("form", [("12 equal", "none"), ("3 rivals", "none")], ids=" ".join)
def test_like_populations_agree_with_scipy(form):
    for problem in (draw(seed, form) for seed in range(2)):
        verdict, notes = check(problem)
        assert verdict in ("right", "stated"), f"{notes}\n{as_script(problem)}"


@pytest.mark.slow
def test_a_special_point_that_is_off_or_of_another_kind_is_noticed():
    problem = diagram_checks.draw(0, ("unfolded", "none")).plain()

    def at(k, flaw=1e-3):
        numbers = {"k": k, "alpha": 0.0, "omega": 0.0, "flaw": flaw}
        return dataclasses.replace(problem, numbers=numbers)

    [fold] = oscred.bifurcations(lambda x: at(x).model(), {"x": (0, 1)}, cycles=False).points
    assert special_points.fault_of(fold, False, at, 1.0) is None
    for wrong in ({"kind": "branch"}, {"params": {"x": fold.params["x"] + 1e-4}}):
        assert special_points.fault_of(dataclasses.replace(fold, **wrong), False, at, 1.0)


@pytest.mark.slow
@pytest.mark.parametrize(
    "seed, kinds",
    [
        (10, {"fold", "hopf", "homoclinic"}),
        (4, {"branch"}),
        (15, {"cycle fold", "period doubling"}),
    ],
)
def test_points_on_the_curves_of_a_plane_hold_in_scipy(seed, kinds):
    seen = []
    assert plane_checks.check(plane_checks.draw(seed), seen) == ("right", [])
    assert kinds <= {*seen}


@pytest.mark.slow
def test_a_curve_of_tori_ends_at_a_narrow_resonance():
    assert plane_checks.check(plane_checks.draw(50)).verdict != "wrong"


@pytest.mark.slow
def test_a_homoclinic_point_that_is_off_is_noticed():
    problem = plane_checks.draw(10).plain()

    def at(force):
        return dataclasses.replace(
            problem, gamma=1.0, numbers={"k": 2.5, "force": force, "omega": -3}
        )

    points = oscred.bifurcations(lambda x: at(x).model(), {"x": (1, 2)}).points
    on_fold, on_saddle = (point for point in points if point.kind == "homoclinic")
    for point in (on_fold, on_saddle):
        assert plane_checks.homoclinic_fault(point, at, 1.0) is None
        wrong = dataclasses.replace(point, params={"x": point.params["x"] + 4e-4})
        assert plane_checks.homoclinic_fault(wrong, at, 1.0)


def test_a_pulse_that_is_slightly_off_is_noticed(monkeypatch):
    model = Problem.model

    def late(problem, shifted=False):
        return model(dataclasses.replace(problem, start=problem.start + 1e-3), shifted)

    monkeypatch.setattr(Problem, "model", late)
    assert check(draw(0, QUICK[0])).verdict == "wrong"


def test_a_printed_draw_runs(capsys):
    exec(as_script(dataclasses.replace(draw(0, QUICK[0]), gamma=0.1)), {})
    assert "verdict='right'" in capsys.readouterr().out


@pytest.mark.slow
def test_a_locked_cycle_whose_basin_holds_under_two_per_cent_is_found():
    assert [x.locking for x in oscred.find_attractors(draw(462).model())] == [2, 1]


@pytest.mark.slow
def test_a_state_on_a_torus_that_fills_slowly_stands_for_the_torus():
    assert check(draw(963)) == ("right", [])


@pytest.mark.slow
def test_the_exponent_of_a_kicked_torus_is_within_its_error():
    """Its other exponent is zero, so this one is the rate at which areas shrink."""
    problem = draw(814).plain()
    _, torus = oscred.find_attractors(problem.model())
    z, nudge, step = complex(torus.orbit[0]), 1e-5, problem.period / 8

    def after(z, t):
        return Truth(problem, z=[z], t=t).run(t + step).z1[0]

    logs = []
    for t in step * np.arange(8 * 400):
        dx, dy = (after(z + nudge * u, t) - after(z - nudge * u, t) for u in (1, 1j))
        logs.append(np.log((dx.conjugate() * dy).imag / (2 * nudge) ** 2))
        z = after(z, t)
    # A smooth window makes the mean over a quasiperiodic orbit converge quickly.
    exponent = np.average(logs, weights=np.hanning(len(logs))) / step
    assert abs(torus.exponent - exponent) < 3 * torus.exponent_error < 4e-4


@pytest.mark.slow
@pytest.mark.parametrize(
    "form", [("neurons", "uniform", False), ("forced", "normal", True)], ids=str
)
def test_real_populations_agree_with_real_frequencies(form):
    for problem in (real_checks.draw(seed, form) for seed in (11, 12)):
        assert real_checks.check(problem) == ("right", []), as_script(problem)


@pytest.mark.slow
def test_drawn_matrices_of_delays_agree_with_the_method_of_steps():
    for problem in map(matrix_checks.draw, range(1, 40, len(matrix_checks.FORMS))):
        assert matrix_checks.check(problem) == ("right", []), problem


def test_drawn_signals_and_spikes_give_their_known_phases():
    for problem in map(signal_checks.draw, range(4 * len(signal_checks.FORMS))):
        assert signal_checks.check(problem) == ("right", []), problem
