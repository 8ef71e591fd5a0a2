"""The format of ``_removal.npz``: nested dataclasses as a flat table of arrays.

No pickle is involved. An array's key is the path to it, joined by dots, as in
``steps.1.part.wiener.maps``. A tuple's own key holds its length, and a model's its kind.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import MISSING, fields
from types import NoneType, UnionType
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np

from .._base import Array
from ..recording import LineFilter
from ._filters import WienerFilter
from ._mapping import ExcludedChannels, FitInfo
from ._model import ArtifactModel, BackProjection
from ._removal import Removal, Step
from .bursts import BurstModel
from .cardiac import CardiacModel, MatchedFilter
from .line_noise import LineNoiseModel
from .muscle import MuscleModel, PhasicFilter, TonicFilter
from .ocular import OcularModel

# Users' files hold these keys, so none may change. They follow the order of each class's
# fields, which are free to be renamed. A new key goes last, and its field has a default.
STORED_KEYS: dict[type, str] = {
    Removal: "setup steps is_fixed interpolation bursts",
    FitInfo: "ch_names picks types units offsets covariance reference projectors "
    "compensation band working_rate bystanders",
    ExcludedChannels: "names weights",
    Step: "name part spared",
    BackProjection: "maps filters levels",
    WienerFilter: "maps filters noise slopes steady",
    LineNoiseModel: "filters",
    LineFilter: "hertz filters patterns widths floors",
    OcularModel: "wiener detectors levels blinks spares_discharges locked_maps locked_kernels",
    CardiacModel: "sfreq matchers maps shapes before wiener",
    MatchedFilter: "lead filters kernels notches usual height rate",
    MuscleModel: "sfreq hop steady bursts",
    BurstModel: "covariances protected thresholds floors most_patterns",
    TonicFilter: "unmixing mixing gains",
    PhasicFilter: "patterns filters noise spectrum weights",
}
STORED_KINDS: dict[type, str] = {
    BackProjection: "projection",
    LineNoiseModel: "lines",
    OcularModel: "eyes",
    CardiacModel: "heart",
    MuscleModel: "muscle",
}


def removal_to_arrays(removal: Removal) -> dict[str, Array]:
    """Return a removal as arrays by name, for ``numpy.savez``."""
    return _flatten(removal, "")


def removal_from_arrays(arrays: Mapping[str, Array]) -> Removal:
    """Rebuild a removal from the arrays that this or any earlier release stored."""
    return _unflatten(Removal, arrays, "")


def _keyed_fields(kind: type, prefix: str) -> dict[str, Any]:
    pairs = zip(STORED_KEYS[kind].split(), fields(kind), strict=True)
    return {f"{prefix}.{key}".lstrip("."): field for key, field in pairs}


def _flatten(value: Any, key: str) -> dict[str, Array]:
    if value is None:
        return {}
    if type(value) in STORED_KEYS:
        table = {key: np.array(STORED_KINDS.get(type(value), ""))} if key else {}
        for inner, field in _keyed_fields(type(value), key).items():
            table |= _flatten(getattr(value, field.name), inner)
        return table
    if isinstance(value, tuple) and any(type(each) in STORED_KEYS for each in value):
        table = {key: np.array(len(value))}
        for index, each in enumerate(value):
            table |= _flatten(each, f"{key}.{index}")
        return table
    return {key: np.asarray(value)}


def _unflatten(kind: Any, table: Mapping[str, Array], key: str) -> Any:
    if get_origin(kind) is UnionType:
        (kind,) = set(get_args(kind)) - {NoneType}
        return _unflatten(kind, table, key) if key in table else None
    if kind is ArtifactModel:
        kind = {name: each for each, name in STORED_KINDS.items()}[str(table[key])]
    if kind in STORED_KEYS:
        hints = get_type_hints(kind)
        return kind(
            **{
                field.name: _unflatten(hints[field.name], table, inner)
                for inner, field in _keyed_fields(kind, key).items()
                if inner in table or field.default is MISSING
            }
        )
    stored = np.asarray(table[key])
    if get_origin(kind) is not tuple:
        return kind(stored) if kind in (bool, int, float, str) else stored
    if stored.ndim:
        return tuple(stored.tolist())
    (item, _) = get_args(kind)
    return tuple(_unflatten(item, table, f"{key}.{i}") for i in range(stored))
