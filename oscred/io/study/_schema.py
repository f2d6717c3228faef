"""The sections of a study file and their keys."""

import re
import tomllib
import unicodedata
from typing import Annotated, Any, Literal

import numpy as np
import pydantic
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, StrictInt

from oscred.io.study._numbers import number, unknown

FORMAT_VERSION = 1
MAX_AXIS = 10_000_000


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, dict) else value


Number = Annotated[float, BeforeValidator(number)]
Count = Annotated[StrictInt, Field(ge=1, le=MAX_AXIS)]
Seed = Annotated[StrictInt, Field(ge=0)]
Part = dict[str, Any]  # a `name`, and the arguments of what it names


class _Section(pydantic.BaseModel):
    @pydantic.model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            raise ValueError(f"a table of keys is expected, not {table!r}")
        keys = [field.alias or name for name, field in cls.model_fields.items()]
        for key in table:
            if key not in keys:
                raise unknown("key", key, keys)
        return table


class Axis(_Section):
    """`count` cell centres between `from` and `to`, or listed `values`."""

    low: Number | None = Field(None, alias="from")
    high: Number | None = Field(None, alias="to")
    count: Count | None = None
    values: Annotated[list[Number], Field(min_length=1)] | None = None

    @pydantic.model_validator(mode="after")
    def _one_form(self) -> "Axis":
        given = [x is not None for x in (self.low, self.high, self.count)]
        is_list = self.values is not None and not any(given)
        is_range = self.values is None and all(given)
        if not (is_list or is_range):
            raise ValueError("an axis is a list of values, or has `from`, `to` and `count`")
        return self

    @property
    def ends(self) -> tuple[float, float]:
        values = self.values or [self.low or 0.0, self.high or 0.0]
        return min(values), max(values)

    def array(self, count: int | None = None) -> NDArray:
        if self.values is not None:
            return np.array(self.values)
        cells, low, high = count or self.count or 1, self.low or 0.0, self.high or 0.0
        return low + (high - low) * ((np.arange(cells) + 0.5) / cells)


class Reset(_Section):
    fraction: Any
    to: Part
    population: Annotated[StrictInt, Field(ge=0)] | None = None


class Diffusion(_Section):
    strength: Any
    tolerance: Number | None = None


class Recording(_Section):
    time_unit: str | None = None
    period: Annotated[Number, Field(gt=0)] | None = None
    doubt: str | None = None


class Solver(_Section):
    rtol: Number | None = None
    atol: Number | None = None
    max_steps: StrictInt | None = None


class Basin(_Section):
    t_max: Number | None = None
    manifold_only: pydantic.StrictBool = False


class Simulate(_Section):
    t_final: Annotated[Number, Field(gt=0)] | None = None
    times: Annotated[StrictInt, Field(ge=2, le=100_000)] = 401


class Optimize(_Section):
    cost: str | None = None
    target: StrictInt = 0
    bounds: dict[str, tuple[Number, Number]] | None = None
    margin: dict[str, Number] = {}
    samples: Count | None = None
    starts: Count = 3
    seed: Seed = 0
    ensemble: Count | None = None
    trials: Count = 100


class Stimulus(_Section):
    duration: Number | None = None
    channel: Literal["h", "omega", "current"] | None = None
    real: pydantic.StrictBool | None = None
    populations: StrictInt | list[StrictInt] | None = None
    separate: pydantic.StrictBool = False
    cost: Literal["energy", "charge"] = "energy"
    max_amplitude: Number | None = None
    zero_charge: pydantic.StrictBool = False
    target: StrictInt = 0
    margin: dict[str, Number] = {}
    ensemble: Count | None = None
    trials: Count = 100
    starts: Count = 16
    pieces: Count | None = None
    tolerance: Number = 1e-3
    seed: Seed = 0


class Desynchronize(_Section):
    t_final: Number | None = None
    window: tuple[Number, Number] | None = None
    price: Number | None = None
    pooled: pydantic.StrictBool | None = None
    bounds: dict[str, tuple[Number, Number]] | None = None
    starts: Count | None = None
    steps: Count | None = None
    seed: Seed = 0

    @pydantic.model_validator(mode="after")
    def _one_goal(self) -> "Desynchronize":
        if (self.t_final is None) == (self.window is None):
            raise ValueError("give either `t_final` or `window`")
        if self.window is None and (self.price, self.pooled) != (None, None):
            raise ValueError("`price` and `pooled` go with a `window`")
        return self


class Response(_Section):
    channel: Literal["h", "omega", "current"] | None = None
    populations: StrictInt | list[StrictInt] | None = None
    attractor: StrictInt | None = None
    phases: Annotated[StrictInt, Field(ge=1, le=100_000)] = 64


class Entrain(_Section):
    period: Number
    ratio: str = "1:1"
    real: pydantic.StrictBool | None = None
    zero_charge: pydantic.StrictBool = False
    margin: Number = 0.05


class Shift(_Section):
    shift: Number
    duration: Number
    phase: Number = 0.0
    real: pydantic.StrictBool | None = None


class Bifurcations(_Section):
    bounds: dict[str, tuple[Number, Number]] | None = None
    cycles: pydantic.StrictBool = True
    include: list[Number] = []
    samples: Count = 16
    starts: Count = 16
    ratios: list[str] | None = None
    delay_terms: Count | None = None
    quantity: str | None = None
    fractions: Annotated[StrictInt, Field(ge=2, le=1000)] | None = None


class Sections(_Section):
    format_version: StrictInt
    recording: Recording = Recording.model_construct()
    model: Part = {}
    spread: Annotated[list[Part], BeforeValidator(_listed)] = []
    diffusion: Diffusion | None = None
    state: Annotated[list[Part], BeforeValidator(_listed), Field(min_length=1)] = []
    auxiliary: dict[str, Any] = {}
    reset: Annotated[list[Reset], BeforeValidator(_listed)] = []
    input: Annotated[list[Part], BeforeValidator(_listed), Field(max_length=64)] = []
    method: Part | None = None
    axes: dict[
        str, Annotated[Axis, BeforeValidator(lambda x: {"values": x} if isinstance(x, list) else x)]
    ] = {}
    values: dict[str, Number] = {}
    errors: Annotated[dict[str, dict[str, dict[str, Number]]], Field(max_length=16)] = {}
    solver: Solver = Solver.model_construct()
    basin: Basin = Basin.model_construct()
    simulate: Simulate = Simulate.model_construct()
    optimize: Optimize = Optimize.model_construct()
    stimulus: Stimulus = Stimulus.model_construct()
    desynchronize: Desynchronize | None = None
    response: Response = Response.model_construct()
    entrain: Entrain | None = None
    shift: Shift | None = None
    bifurcations: Bifurcations = Bifurcations.model_construct()

    @pydantic.model_validator(mode="after")
    def _with_errors(self) -> "Sections":
        """Each error becomes a parameter at 0, which moves the numbers that it names."""
        tables = {"model": self.model, "spread": self.spread[0] if len(self.spread) == 1 else {}}
        tables["diffusion"] = vars(self.diffusion) if self.diffusion else {}
        for name, sections in self.errors.items():
            self.values = {name: 0.0} | self.values
            for section, key in ((section, key) for section, x in sections.items() for key in x):
                if key not in tables.get(section, ()):
                    raise ValueError(f"errors.{name}: the study has no {section}.{key}")
                old = tables[section][key]
                old = old if isinstance(old, dict) and "value" in old else {"value": old}
                tables[section][key] = old | {name: sections[section][key]}
        return self

    @property
    def names(self) -> list[str]:
        """The parameters that it declares."""
        bounds = [*(self.optimize.bounds or ()), *self._lowering_bounds]
        bounds += self.bifurcations.bounds or ()
        return [*dict.fromkeys([*self.axes, *self.values, *bounds])]

    @property
    def needs_state(self) -> bool:
        """A diagram and the analyses of a rhythm find their states themselves."""
        is_rhythmic = self.model_fields_set & {"response", "entrain", "shift"}
        return self.bifurcations.bounds is None and not is_rhythmic

    @property
    def _lowering_bounds(self) -> dict[str, tuple[float, float]]:
        return (self.desynchronize and self.desynchronize.bounds) or {}

    def numbers_of(self, name: str) -> dict[str, tuple[float, ...]]:
        """The numbers that the file gives for a parameter, by the place where they stand."""
        sections = {
            "axes": {key: axis.ends for key, axis in self.axes.items()},
            "values": {key: (value,) for key, value in self.values.items()},
            "optimize.bounds": self.optimize.bounds or {},
            "desynchronize.bounds": self._lowering_bounds,
            "bifurcations.bounds": self.bifurcations.bounds or {},
            "optimize.margin": {key: (value,) for key, value in self.optimize.margin.items()},
        }
        return {f"{place}.{name}": x[name] for place, x in sections.items() if name in x}


def parse(text: str) -> Sections:
    try:
        table = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"{error}.{_advice(text, str(error))}") from None
    except RecursionError:
        raise ValueError("its brackets are nested too deeply.") from None
    version = table.get("format_version", FORMAT_VERSION)
    if isinstance(version, int) and version != FORMAT_VERSION:
        raise ValueError(
            f"its format_version is {version!r}, and this oscred reads version {FORMAT_VERSION}. "
            "Upgrade oscred if the file is newer."
        )
    try:
        return Sections.model_validate(table)
    except pydantic.ValidationError as error:
        fault = error.errors()[0]
        place = ".".join(str(step) for step in fault["loc"] if isinstance(step, str))
        message = fault["msg"].removeprefix("Value error, ")
        if fault["type"] == "missing":
            message = "this is missing"
            if place == "format_version":
                message += f"; write format_version = {FORMAT_VERSION} at the top"
        raise ValueError(located(place, message)) from None


def located(place: str, message: str) -> str:
    return f"{place + ': ' if place else ''}{message}{'' if message.endswith(('.', '?')) else '.'}"


def _advice(text: str, error: str) -> str:
    """The usual slips of people who do not write TOML every day."""
    found = re.search(r"line (\d+)", error)  # else it says "end of document"
    line = text.split("\n")[int(found[1]) - 1 if found else -1].partition("#")[0]
    # The line with its strings emptied, in which any character is allowed.
    bare = re.sub(r'"[^"]*"|\'[^\']*\'', '""', line)
    for character in bare:
        # Spaces, invisible marks, dashes and mathematical signs, as pasted from a paper.
        if unicodedata.category(character) in ("Zs", "Cf", "Pd", "Sm") and not character.isascii():
            fix = "an ordinary space" if character.isspace() else "it again from the keyboard"
            fix = "Delete it" if unicodedata.category(character) == "Cf" else f"Type {fix}"
            return f" The line holds a {unicodedata.name(character).lower()}. {fix}."
    for pattern, advice in [
        (r"(?<![\w.])\.\d", "Write a digit before the point, as in 0.1."),
        (r"\d\.(?!\d)", "Write a digit after the point, as in 1.0."),
        (r"[=,\[]\s*[-+]?0\d", "Write numbers without leading zeros."),
        (r"=[^=]*\d\s*([*/^]|[-+]\s)\s*\d", "There is no arithmetic; write the result."),
        (r"^\s*\w+\s*:", "Write = between a key and its value."),
    ]:
        if re.search(pattern, bare) and not re.search("pi|π|deg|°", bare):
            return f" {advice}"
    for pattern, advice in [
        ("[“”‘’]", 'Use straight quotes (").'),
        (r"\\", "Write paths with / or in single quotes."),
        (r"=\s*-?\d+,\d", "Write decimals with a point."),
        (r"[=,\[]\s*[-+\d.*]*(pi|π|deg|°)", 'Put angles in quotes, as in "0.8pi".'),
        (r"=\s*[A-Za-z]", "Put names in quotes, and write true and false in lower case."),
    ]:
        if re.search(pattern, line):
            return f" {advice}"
    return ""
