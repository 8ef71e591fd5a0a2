"""python-picard, set to our objectives."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np

sys.modules["numexpr"] = None  # python-picard is several times slower with it
from picard import picard  # noqa: E402


def picard_sources(
    data: np.ndarray, orthogonal: bool = False, **options: Any
) -> np.ndarray:
    """Return the sources for the objective of ``picard_h2``, or of ``picard_o``."""
    options = {"max_iter": 1000, "tol": 1e-7, "random_state": 0, **options}
    return picard(data, "tanh", ortho=orthogonal, extended=True, **options)[2]
