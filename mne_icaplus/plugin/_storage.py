"""What MNE stores in private: an ICA's parameters, split FIF files and forward models."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from copy import copy
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.preprocessing import ICA

from .._base import Array
from ..solvers import Nonlinearity


def plain(value: Any) -> Any:
    """Return a value as JSON types. What is code is described, not stored."""
    if isinstance(value, (np.ndarray, np.generic)):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(each) for key, each in value.items()}
    if isinstance(value, (list, tuple)):
        items = [plain(each) for each in value]
        # MNE makes whole numbers of every list that begins with one.
        has_floats = any(isinstance(each, float) for each in items)
        return [float(i) if has_floats and type(i) is int else i for i in items]
    if value is None or isinstance(value, (bool, int, float, str)):
        return value
    name = value.name if isinstance(value, Nonlinearity) else None
    name = name or getattr(value, "__name__", type(value).__name__)
    # The brackets keep a user's "tanh" from passing for ours in a refit, and MNE
    # separates its fields with semicolons.
    return f"<{name}>".replace(";", ",")


def save(stock: Callable[..., ICA], ica: ICA, *args: Any, **kwargs: Any) -> ICA:
    """Run MNE's ``save`` on a shallow copy with plain parameters."""
    storable = copy(ica)
    for name in ("fit_params", "n_components", "reject_", "labels_"):
        if hasattr(ica, name):
            setattr(storable, name, plain(getattr(ica, name)))
    stock(storable, *args, **kwargs)
    return ica


def next_fif_part(path: Path) -> Path | None:
    """Return the part that the file itself names as its next; None if it is damaged."""
    from mne._fiff.open import _get_next_fname, fiff_open

    try:
        stream, tree, _ = fiff_open(path, verbose="error")
        with stream:
            following = _get_next_fname(stream, path, tree)
    except Exception:  # reading it will say what is wrong
        return None
    return following and Path(following)


def multiply_forward(forward: mne.Forward, product: Callable[[Array], Array]) -> None:
    """Replace each ``(n_channels, n_dipoles)`` array of a model by its product."""
    for key in ("sol", "sol_grad"):
        if forward.get(key) is not None:
            forward[key]["data"] = product(forward[key]["data"])
            forward[f"_orig_{key}"] = product(forward[f"_orig_{key}"])
