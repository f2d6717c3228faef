"""Names of axes that a file cannot hold as they are, such as "K/2"."""

import json
import re
from collections.abc import Mapping
from typing import Any

import xarray

_UNSAFE = re.compile(r'[/\\:*?"<>|\x00-\x1f]|^[._ ]|[. ]$|^$|^zarr\.json$')


def for_file(dataset: xarray.Dataset) -> xarray.Dataset:
    """With safe names, and the attribute `renamed` that undoes any change."""
    names = list(dict.fromkeys(map(str, [*dataset.data_vars, *dataset.coords])))
    taken, renamed = set(), {}
    for name in names:
        safe = _UNSAFE.sub(lambda match: f"%{ord(match[0][:1] or ' '):02X}", name)
        # Some file systems do not tell K from k.
        while safe.casefold() in taken or (safe != name and safe in names):
            safe += "%"
        taken.add(safe.casefold())
        if safe != name:
            renamed[safe] = name
    if not renamed:
        return dataset
    safe_dataset = dataset.rename({name: safe for safe, name in renamed.items()})
    return safe_dataset.assign_attrs(renamed=json.dumps(renamed))


def from_file(dataset: xarray.Dataset) -> xarray.Dataset:
    restored = dataset.rename(true_names(dataset.attrs))
    restored.attrs = {key: value for key, value in dataset.attrs.items() if key != "renamed"}
    return restored


def true_names(attributes: Mapping[str, Any]) -> dict[str, str]:
    """The true name of each variable whose name in the file differs."""
    return json.loads(attributes.get("renamed", "{}"))
