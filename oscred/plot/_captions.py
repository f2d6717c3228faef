"""The title that names the model, its parameters and the reset."""

import functools
import re
import textwrap
import unicodedata
import weakref
from pathlib import PurePath
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from oscred._result import Plottable
from oscred._support._console import counted

_POINTS = 8.5  # the size of the font
_GREEK = {"eps": "ε", "epsilon": "ε", "delta": "Δ"} | {
    name: unicodedata.lookup(f"GREEK SMALL LETTER {name}")
    for name in ("alpha", "beta", "gamma", "eta", "theta", "kappa", "omega", "phi", "psi", "tau")
}
_ANGLE_KEYS = {"phase", "theta0", "alpha", "beta"}
_IN_WORDS = {
    "Samples": "a sample of phases",
    "PoissonKernels": "a state from a run",
    "ByFrequency": "a state of the spread",
    "TunedSamples": "a sample of phases",
    "Shifted": "a shifted density",
}
# For each axes, the lines and the title last written here. Any other title is the user's.
_WRITTEN: "weakref.WeakKeyDictionary[Axes, tuple[list[str], str]]" = weakref.WeakKeyDictionary()


def caption(ax: Axes, *results: Plottable, more: str = "") -> Axes:
    """Write what these results, and any drawn here before, have in common. A user's title stays."""
    texts = [_lines(result.subject) for result in results]
    earlier, title = _WRITTEN.get(ax, (None, ""))
    if ax.get_title() != title:
        return ax
    texts = texts if earlier is None else [earlier, *texts]
    lines = functools.reduce(_in_common, texts) if texts else []
    # The layout is not final yet, so the width is that of the axes' cell in the figure.
    cell = ax.get_subplotspec()
    share = len(cell.colspan) / cell.get_gridspec().ncols if cell else ax.get_position().width
    # In characters: an inch less than the cell, at about 1.85 characters to the font size.
    width = int((share * ax.figure.bbox.width / ax.figure.dpi - 1) * 72 / _POINTS * 1.85)
    wrapped = [
        part
        for line in [*lines, more]
        for part in textwrap.wrap(line, max(width, 24), max_lines=3, placeholder=" …")
    ]
    title = "\n".join(wrapped).replace("\xa0", " ").replace("$", r"\$")
    legend = ax.get_legend()
    above = 0 if legend is None else legend.get_window_extent().height * 72 / ax.figure.dpi
    ax.set_title(title, fontsize=_POINTS, pad=above + 6)
    _WRITTEN[ax] = lines, title
    return ax


def angles_in(subject: object) -> set[str]:
    """The names that stand for an angle of the model or of the state."""
    if isinstance(subject, dict):
        keys = () if "delta" in subject else _ANGLE_KEYS  # neurons have no angles
        own = {x for key, x in subject.items() if key in keys and isinstance(x, str)}
        return own | angles_in(list(subject.values()))
    return set().union(*map(angles_in, subject)) if isinstance(subject, list) else set()


def letter(name: str) -> str:
    """`phi0` as φ₀ in plain text."""
    match = re.fullmatch(r"([a-z]+)_?(\d*)", name)
    if match is None or match[1] not in _GREEK:
        return name
    return _GREEK[match[1]] + "".join(chr(ord("₀") + int(digit)) for digit in match[2])


def _in_common(first: list[str], second: list[str]) -> list[str]:
    """Models of one name keep the parameters that they share."""
    lines = [line for line in first if line in second]
    if not first or not second or first[0] == second[0]:
        return lines
    (name, _, ours), (other, _, theirs) = (each[0].partition(": ") for each in (first, second))
    shared = ", ".join(part for part in ours.split(", ") if part in theirs.split(", "))
    return [f"{name}: {shared}" if shared else name, *lines] if name == other else lines


def _lines(subject: dict[str, Any]) -> list[str]:
    lines = []
    if "name" in (model := subject.get("model", {})):
        names = {"gamma": "delta"} if model["name"] == "QIF" else {}
        parts = [
            _setting(names.get(k) or k, x)
            for k, x in model.items()
            if k not in ("name", "auxiliary") and not (isinstance(x, dict) and "name" in x)
        ]
        if isinstance(spread := model.get("spread"), dict):
            parts.append(f"spread\xa0{_spread(spread)}")
        if "period" in subject and "common_noise" not in model:
            period = subject["period"]
            which = "" if period is None else f" of period {_value(period)}"
            parts.append("with a stimulus" + which.replace("period period", "varied period"))
        lines.append(f"{model['name']}: {', '.join(parts)}")
    states = subject.get("state", [])
    states = [_state(s) for s in (states if isinstance(states, list) else [states]) if "name" in s]
    if len(set(states)) == 1:
        return [*lines, f"{'each from' if states[1:] else 'from'} {states[0]}"]
    return lines + [f"population {p} from {state}" for p, state in enumerate(states)]


def _setting(name: str, value: object) -> str:
    """One parameter. The no-break spaces keep it on one line when the title is wrapped."""
    if isinstance(value, dict):
        return f"with {name.replace('_', ' ')}"
    if _value(value) == letter(name):
        return f"{letter(name)}\xa0varied"
    return f"{letter(name)}\xa0=\xa0{_value(value)}"


def _spread(spread: dict[str, Any]) -> str:
    if parts := spread.get("components") or spread.get("parts"):
        return (" + " if "weights" in spread else " / ").join(map(_spread, parts))
    _, width, center, *_ = spread.values()
    at = "" if _value(center) == "0" else f"\xa0at\xa0{_value(center)}"
    return f"{spread['name']}({_value(width)}){at}"


def _state(state: dict[str, Any]) -> str:
    name = state["name"]
    if name == "Mixture":
        (first, *rest), shares = state["components"], state["weights"][1:]
        if rest and all(part["name"] == "Evolved" for part in (first, *rest)):
            return f"{_state(first['base'])} after {counted(len(rest), 'reset')}"
        resets = (
            f"a fraction {_value(w)} reset to {_state(s)}"
            for w, s in zip(shares, rest, strict=False)
        )
        return ", ".join([_state(first), *resets])
    if name == "Evolved":
        is_turned = _value(state["Q"]) == _value(state["s"]) == "0"
        return f"{'turned' if is_turned else 'evolved'} {_state(state['base'])}"
    if "source" in state:
        return f"the phases in {PurePath(state['source'].partition(': ')[0]).name}"
    numbers = [
        x for key, x in state.items() if key not in ("name", "terms", "weights") and x is not None
    ]
    return _IN_WORDS.get(name) or name + (f"({', '.join(map(_value, numbers))})" if numbers else "")


def _value(value: Any) -> str:
    if isinstance(value, list):
        parts = [*map(_value, value)]
        if len(set(parts)) == 1 and isinstance(value[0], str):
            return parts[0]
        return "[" + ",\xa0".join(parts) + "]" if np.size(value) <= 4 else "…"
    try:
        number = complex(value)
    except (TypeError, ValueError):
        return letter(value) if isinstance(value, str) else "…"
    if abs(number.imag) > 1e-9 * abs(number):
        return f"{number:.3g}".replace("j", "i").replace("-", "−")
    # A number that is a round multiple of π is written as one.
    half_turns = number.real / np.pi
    if 0.005 < abs(half_turns) < 100 and abs(half_turns - round(half_turns, 3)) < 1e-9:
        return re.sub(r"^(−?)1π", r"\1π", f"{half_turns:g}π".replace("-", "−"))
    return re.sub("^-", "−", f"{number.real:.4g}")
