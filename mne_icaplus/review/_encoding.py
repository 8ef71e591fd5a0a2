"""Arrays and maps in the small forms that the pages read."""

from __future__ import annotations

import base64

import numpy as np

from .. import viz
from .._base import Array
from ..study import Record


def numbers(values: Array, decimals: int) -> list:
    """Return rounded numbers, with 0 for NaN."""
    return np.nan_to_num(values).round(decimals).tolist()


def decimals_for(spacing: float) -> int:
    """Return how many decimals keep traces smooth that lie so far apart."""
    return 4 - int(np.log10(spacing))


def pixels(values: Array) -> str:
    """Return values from -1 to 1 as a byte each, in base 64."""
    scaled = np.round(127 * np.nan_to_num(values).clip(-1, 1)).astype(np.int8)
    return base64.b64encode(scaled.tobytes()).decode()


def head_of(maps: viz.Maps) -> Record:
    """Return what all the maps share: the sensors, and the places that they cover."""
    return {"sensors": maps.sensors.tolist(), "coverage": pixels(maps.coverage)}
