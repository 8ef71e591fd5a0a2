"""Turn nested dataclasses into a flat table of arrays, and back, with no pickle.

The keys are the fields' names joined by dots. They are a stored format: a renamed field
needs a migration here.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from types import NoneType, UnionType
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np

from .._base import Array
from ._subtraction import Part
from ._table import PARTS

_KINDS = {kind: name for name, kind in PARTS.items()}


def flattened(value: Any, key: str = "") -> dict[str, Array]:
    """Return every array and number in a value. A tuple's own key has its length."""
    if value is None:
        return {}
    if is_dataclass(value):
        table = {key: np.array(_KINDS.get(type(value), ""))} if key else {}
        for field in fields(value):
            table |= flattened(
                getattr(value, field.name), f"{key}.{field.name}".lstrip(".")
            )
        return table
    if isinstance(value, tuple) and any(map(is_dataclass, value)):
        table = {key: np.array(len(value))}
        for index, each in enumerate(value):
            table |= flattened(each, f"{key}.{index}")
        return table
    return {key: np.asarray(value)}


def rebuilt(kind: Any, table: Mapping[str, Array], key: str = "") -> Any:
    """Do the reverse, for a value of some type."""
    if get_origin(kind) is UnionType:
        (kind,) = set(get_args(kind)) - {NoneType}
        return rebuilt(kind, table, key) if key in table else None
    kind = PARTS[str(table[key])] if kind is Part else kind
    if is_dataclass(kind):
        hints = get_type_hints(kind)
        values = {n: rebuilt(hints[n], table, f"{key}.{n}".lstrip(".")) for n in hints}
        return kind(**values)  # type: ignore[operator]
    stored = np.asarray(table[key])
    if get_origin(kind) is not tuple:
        return kind(stored) if kind in (bool, int, float, str) else stored
    if stored.ndim:
        return tuple(stored.tolist())
    return tuple(rebuilt(get_args(kind)[0], table, f"{key}.{i}") for i in range(stored))
