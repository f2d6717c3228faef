"""Progress on standard error."""

import sys

from tqdm import tqdm


def progress_bar(total: int | None, unit: str, show: bool | None) -> tqdm:
    """With `show` None, a bar appears after a while, and only where someone is watching."""
    watched = sys.stderr.isatty() or "ipykernel" in sys.modules
    return tqdm(
        total=total,
        unit=unit,
        unit_scale=total is not None and total >= 1000,
        file=sys.stderr,
        disable=not (watched if show is None else show),
        delay=0 if show else 2,
        mininterval=0.1 if watched else 5,
        leave=bool(show),
    )
