"""The result of `bifurcations`."""

import collections
import dataclasses
import json
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from numpy.typing import NDArray

from oscred._result import ResultWithSettings, about
from oscred._support._checks import plain
from oscred._support._console import printable
from oscred._support._tracing import is_traced
from oscred.continuation._regions import Region
from oscred.continuation.paths._path import End

_SEAM = 1e-3  # of the range. A branch may stop this far short of the one that it meets.


class _Solutions(eqx.Module):
    """The fields of a `Branch`."""

    kind: str = eqx.field(static=True)
    params: dict[str, Any]
    stable: NDArray
    exponent: NDArray
    transverse: NDArray
    eigenvalues: NDArray
    multipliers: NDArray
    period: NDArray
    frequency: NDArray
    z1: NDArray
    low: dict[str, NDArray]
    mean: dict[str, NDArray]
    high: dict[str, NDArray]
    truncation_error: NDArray
    first_lyapunov: NDArray = eqx.field(default=np.nan, kw_only=True)

    @property
    def coherence(self) -> NDArray:
        """|Z_1|, averaged over a cycle."""
        return self.mean["coherence"]

    def numbers(self) -> dict[str, Any]:
        """The fields that hold numbers, by name."""
        return {name: getattr(self, name) for name in NUMBERS}


NUMBERS = tuple(field.name for field in dataclasses.fields(_Solutions))[1:]


class BranchPoint(_Solutions):
    """One solution on a branch, with the fields that a `Branch` has for many.

    Attributes:
        kind: That of its branch, or for a special point "fold", "hopf", "branch", "cycle fold",
            "period doubling", "torus", "homoclinic", "cusp", "takens-bogdanov" or "bautin".
        branch: The index of its branch.
    """

    branch: int = eqx.field(static=True)

    @property
    def supercritical(self) -> bool | None:
        """Of a Hopf point: whether what is born there attracts along the critical mode.

        A subcritical one gives False. It is None for any other kind, and if the cubic terms do not
        decide.
        """
        is_decided = self.kind == "hopf" and not np.isnan(self.first_lyapunov)
        return bool(self.first_lyapunov < 0) if is_decided else None

    def to_dict(self) -> dict[str, Any]:
        """As plain Python objects, with None for NaN."""
        names = "params", "period", "frequency", "transverse", "low", "mean", "high"
        numbers = jax.tree.map(plain, {name: getattr(self, name) for name in names})
        period = None if np.isnan(self.period) else numbers["period"]
        own = {"supercritical": self.supercritical} if self.kind == "hopf" else {}
        return {"kind": self.kind, "branch": self.branch, **numbers, "period": period} | own

    def __repr__(self) -> str:
        return printable(f"BranchPoint({self.kind}{'' if is_traced(self) else f', {_text(self)}'})")


class Branch(_Solutions):
    """A curve of solutions. Each array has a first axis along it, and then any for populations.

    Attributes:
        kind: "fixed point", "rotating" or "cycle". In two parameters "fold", "hopf", "branch",
            "cycle fold", "period doubling", "torus" or "homoclinic".
        params: The values of the parameters, by name.
        stable: Whether it attracts on the Ott–Antonsen manifold. False at a special point.
        exponent: The largest real part of `eigenvalues`.
        transverse: Λ for each population, the rate at which the manifold attracts. NaN off it.
        eigenvalues: The 16 leading ones, or a cycle's Floquet exponents, without those that a
            symmetry makes zero. NaN fills the rest.
        multipliers: The 16 largest of a cycle, with those that are 1; NaN for a steady state.
        period: That of a cycle, or of the oscillation that is born at a Hopf point. Otherwise NaN.
        frequency: The rate at which all phases turn together.
        z1: Z_1, on a cycle at one time.
        low: The least value of each quantity: "coherence", the model's outputs such as "rate", and
            its auxiliary variables, a complex one by its modulus.
        mean: Their means over time.
        high: Their greatest values.
        truncation_error: The last terms of any series: that which stands for a delayed past, and
            the moments under other noise than Cauchy's. The error of a spread's classes is added.
        first_lyapunov: The first Lyapunov coefficient on a curve of Hopf points, which is negative
            where they are supercritical. Its size depends on oscred's coordinates. Otherwise NaN.
        ends: Why it stops, at its first point and at its last.
        ratio: Of a curve under a forcing, such as "1:2" for one cycle in two of its periods.
    """

    ends: tuple[str, str] = eqx.field(static=True)
    ratio: str | None = eqx.field(static=True, default=None)

    def __len__(self) -> int:
        return len(self.stable)

    def __repr__(self) -> str:
        return printable(f"Branch({_branch_text(self)})")


class Gap(NamedTuple):
    """Where a diagram is incomplete, and why."""

    params: dict[str, float]
    why: str

    def __str__(self) -> str:
        return f"At {_values_text(self.params, 7)}: {self.why}."


class Diagram(ResultWithSettings):
    """Branches and their special points.

    Attributes:
        bounds: The range of each parameter.
        branches: Steady states come first, and then cycles.
        points: The special points, by the rising value of the first parameter.
        lost: Each place where a branch was lost, or could not be started.
        unexplained: The values of the parameter at which some run reached no stable branch. It
            failed, or is chaotic, quasi-periodic, neutral or very slow; see `find_attractors`.
            Each range in `without_stable_state` holds at least one of them.
        regions: In two parameters, the attractors between the curves. A region comes several times
            only if they are in doubt, which `lost` then says.
    """

    bounds: dict[str, tuple[float, float]] = eqx.field(static=True)
    branches: tuple[Branch, ...]
    points: tuple[BranchPoint, ...]
    lost: tuple[Gap, ...] = eqx.field(static=True)
    unexplained: NDArray
    settings_json: str = eqx.field(static=True)
    regions: tuple[Region, ...] = eqx.field(static=True, default=())

    @property
    def without_stable_state(self) -> tuple[tuple[float, float], ...]:
        """The ranges of the one parameter in which no branch is stable, from low to high."""
        if len(self.bounds) > 1:
            return ()
        [(name, (low, high))], covered = self.bounds.items(), []
        for branch in self.branches:
            chords = np.sort([branch.params[name][:-1], branch.params[name][1:]], axis=0).T
            covered += chords[branch.stable[:-1] | branch.stable[1:]].tolist()
        ranges, reached = [], low
        for start, end in [*sorted(covered), [high, high]]:
            scale = min(high - low, abs(start)) if low * high > 0 else high - low
            if start - reached > _SEAM * scale:
                ranges.append((float(reached), float(start)))
            reached = max(reached, end)
        return tuple(ranges)

    def at(self, value: float) -> tuple[BranchPoint, ...]:
        """The solutions at a value of the parameter, by rising coherence.

        They are exact at the values of `include`. Elsewhere they lie on the chords that a picture
        shows, which is good to two or three digits. In a plane, they are where the curves have
        this value of the first parameter, by the rising second.
        """
        ((name, (low, high)), *second), found = self.bounds.items(), []
        if not low <= value <= high:
            raise ValueError(f"`value` must lie between {low:g} and {high:g}, got {value!r}.")
        for index, branch in enumerate(self.branches):
            offsets = branch.params[name] - value
            offsets[abs(offsets) < 1e-12 * (high - low)] = 0
            exact = [(k, k, 0.0) for k in np.flatnonzero(offsets == 0)]
            if branch.ends[1] == End.CLOSED and offsets[0] == offsets[-1] == 0:
                exact.pop()  # its last point is its first
            between = np.flatnonzero(offsets[:-1] * offsets[1:] < 0)
            shares = offsets[between] / (offsets[between] - offsets[between + 1])
            for rows in [*exact, *zip(between, between + 1, shares, strict=True)]:
                found.append(BranchPoint(branch.kind, **_between(branch, *rows), branch=index))
        if second:
            return tuple(sorted(found, key=lambda point: point.params[second[0][0]]))
        return tuple(sorted(found, key=lambda point: point.coherence.mean()))

    def quantity(self, name: str | None = None) -> str:
        """The name, if its branches have it; by default the rate, or else the coherence."""
        known = [*self.branches[0].mean] if self.branches else ["coherence"]
        if name is not None and name not in known:
            raise ValueError(f"`quantity` must be one of {', '.join(known)}; got {name!r}.")
        return name or ("rate" if "rate" in known else "coherence")

    def in_words(self, attractors: tuple[str, ...]) -> str:
        """Those of a region. If it has none, this says what was sought."""
        counts = collections.Counter(attractors).items()
        if names := [name if count == 1 else f"{count} × {name}" for name, count in counts]:
            return " + ".join(names)
        if "ratios" in self.settings:
            return "not locked in these ratios"
        return (
            "no stable state found" if self.settings["cycles"] else "no stable steady state found"
        )

    def noting(self, **notes: object) -> "Diagram":
        """This diagram with more entries in its `settings`."""
        noted = dataclasses.replace(self, settings_json=json.dumps(self.settings | notes))
        return about(noted, self.subject)

    def to_dict(self) -> dict[str, Any]:
        """All but the points of the branches, as plain Python objects."""
        branches = [
            {"kind": x.kind, "ends": [*x.ends], "points": len(x), "stable": bool(x.stable.any())}
            | ({"ratio": x.ratio} if x.ratio else {})
            for x in self.branches
        ]
        return {
            "bounds": {name: [*ends] for name, ends in self.bounds.items()},
            "points": [point.to_dict() for point in self.points],
            "branches": branches,
            "lost": [gap._asdict() for gap in self.lost],
            "unexplained": self.unexplained.tolist(),
            "regions": [{"params": x.params, "attractors": [*x.attractors]} for x in self.regions],
        }

    def __repr__(self) -> str:
        ranges = ", ".join(
            f"{k} from {low:g} to {high:g}" for k, (low, high) in self.bounds.items()
        )
        if is_traced(self):
            return printable(f"Diagram({ranges})")
        lines = [f"Diagram({ranges})"]
        lines += [f"  {point.kind:<16} {_text(point)}" for point in self.points]
        lines += [f"  branch {k}: {_branch_text(x)}" for k, x in enumerate(self.branches)]
        found = {branch.ratio for branch in self.branches}
        found |= {name.removeprefix("locked ") for x in self.regions for name in x.attractors}
        if missing := [ratio for ratio in self.settings.get("ratios", ()) if ratio not in found]:
            lines.append(f"  No tongue was found for {', '.join(missing)}.")
        places = {x.attractors: x.params for x in reversed(self.regions)}
        for attractors, params in sorted(places.items()):
            lines.append(f"  around {_values_text(params, 3)}: {self.in_words(attractors)}")
        lines += [f"  {gap}" for gap in self.lost]
        name, elsewhere = next(iter(self.bounds)), self.unexplained
        proviso = "" if self.settings.get("cycles", True) else " Cycles were not sought."
        proviso += " Only what is joined to `start` was followed." * ("start" in self.settings)
        for low, high in self.without_stable_state:
            lines.append(
                f"  No stable state was found for {name} from {low:.5g} to {high:.5g}.{proviso}"
            )
            elsewhere = elsewhere[(elsewhere < low) | (elsewhere > high)]
        if len(elsewhere):
            values = ", ".join(f"{value:.4g}" for value in elsewhere)
            lines.append(f"  Some runs reach no stable branch at {name} = {values}.")
        return printable("\n".join(lines))


def _between(branch: Branch, first: int, second: int, share: float) -> dict[str, Any]:
    numbers = jax.tree.map(lambda x: x[first] * (1 - share) + x[second] * share, branch.numbers())
    nearer = second if share > 0.5 else first  # the phase on a cycle, and an order, may jump
    kept = {name: getattr(branch, name)[nearer] for name in ("z1", "eigenvalues", "multipliers")}
    return numbers | kept | {"stable": branch.stable[first] | branch.stable[second]}


def _values_text(params: dict[str, float], digits: int) -> str:
    return ", ".join(f"{name} = {float(value):.{digits}g}" for name, value in params.items())


def _text(point: BranchPoint) -> str:
    values = point.coherence.ravel()
    coherence = ", ".join(f"{x:.4f}" for x in values)
    if len(values) > 4:
        coherence = " to ".join(dict.fromkeys(f"{x:.4f}" for x in (values.min(), values.max())))
    parts = [
        _values_text(point.params, 6 if point.kind == "homoclinic" else 8),
        f"|Z₁| = {coherence}",
    ]
    if np.isfinite(point.period) and point.kind != "homoclinic":
        parts.append(f"period {point.period:.6g}")
    if point.supercritical is not None:
        parts.append("supercritical" if point.supercritical else "subcritical")
    if point.kind in ("fixed point", "rotating", "cycle"):
        parts.append("stable" if point.stable else "unstable")
    return ", ".join(parts)


def _branch_text(branch: Branch) -> str:
    if len(branch.params) > 1:
        ratio = f" of {branch.ratio}" if branch.ratio else ""
        return f"{branch.kind} curve{ratio}; {' / '.join(dict.fromkeys(branch.ends))}"
    [(name, values)], stable = branch.params.items(), branch.stable
    regular = ~np.isclose(branch.exponent, 0, atol=1e-6 * np.median(abs(branch.exponent)))
    stability = (
        "unstable" if not stable.any() else "stable" if stable[regular].all() else "partly stable"
    )
    if abs(branch.exponent).max() < 1e-9 * np.nanmax(abs(branch.eigenvalues), initial=0):
        stability = "neutral"
    extent = f"{name} from {values.min():.5g} to {values.max():.5g}"
    return f"{branch.kind}, {stability}, {extent}; {' / '.join(dict.fromkeys(branch.ends))}"
