"""How many steps of the past a run is given room for."""

from collections.abc import Iterator

from oscred.dynamics._system import System
from oscred.solve._settings import MOST_PAST_STEPS, Settings

_GROWTH, _MOST_NUMBERS = 8, 2**24


def with_more_room(settings: Settings, system: System, saves: int = 0) -> Iterator[Settings]:
    """The settings to try in turn while runs end with `PAST_FULL`. A user's choice stays."""
    if settings.past_steps or not system.past_steps:
        yield settings
        return
    width = system.memory.history.table.shape[1]  # pyright: ignore[reportOptionalMemberAccess]
    steps = max(system.past_steps, 1 << (4 * saves).bit_length())
    yield settings.remembering(steps)
    while (steps := _GROWTH * steps) <= min(MOST_PAST_STEPS, _MOST_NUMBERS // width):
        yield settings.remembering(steps)
