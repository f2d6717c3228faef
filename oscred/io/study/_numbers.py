"""Numbers as a study file spells them. They are parsed, never evaluated."""

import difflib
import math
import re
from collections.abc import Iterable

_DECIMAL = r"(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"
_ANGLE = re.compile(
    rf"(?P<sign>[+-]?) *(?P<size>{_DECIMAL})? *"
    r"(?:\*? *(?P<unit>pi|π|deg(?:rees?)?|°|rad(?:ians?)?))?"
    rf"(?: */ *(?P<divisor>{_DECIMAL}))?",
    re.ASCII,
)
# In radians, by the first letter of the unit.
_UNITS = {"p": math.pi, "π": math.pi, "d": math.pi / 180, "°": math.pi / 180, "r": 1.0}


def is_number(text: str) -> bool:
    match = _match(text)
    return bool(match and (match["size"] or match["unit"] in ("pi", "π")))


def number(value: object) -> float:
    """A TOML number, or text such as "0.8pi", "pi/2" or "90deg"."""
    if isinstance(value, str) and is_number(value) and (match := _match(value)):
        divisor = float(match["divisor"] or 1)
        size = float(match["sign"] + (match["size"] or "1")) * _UNITS[(match["unit"] or "r")[0]]
        value = size / divisor if divisor else math.inf
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError(
            f'{value!r} is not a number or an angle such as "0.8pi", "pi/2" or "90deg"'
        )
    if not abs(value) < 1e300:
        raise ValueError("the number must be finite")
    return float(value)


def unknown(kind: str, word: str, known: Iterable[str]) -> ValueError:
    """The error for a misspelt word, with the nearest right one."""
    known = list(known)
    # A name that was cut short is the likeliest slip.
    longer = [name for name in known if len(word) > 2 and name.startswith(word.lower())]
    near = longer or difflib.get_close_matches(word.lower(), known, n=1, cutoff=0.5)
    advice = f"did you mean {near[0]!r}?" if near else f"choose from {', '.join(known) or 'none'}"
    return ValueError(f"{word!r} is not a known {kind}; {advice}")


def _match(text: str) -> re.Match[str] | None:
    return _ANGLE.fullmatch(text.strip().lower().replace("−", "-"))
