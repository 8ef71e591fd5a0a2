"""Change a forward model's gains, also in the copy that MNE converts and saves from."""

from __future__ import annotations

from collections.abc import Callable

import mne

from .._base import Array


def multiply_forward(forward: mne.Forward, product: Callable[[Array], Array]) -> None:
    """Replace each ``(n_channels, n_dipoles)`` array of a model by its product."""
    for key in ("sol", "sol_grad"):
        if forward.get(key) is not None:
            forward[key]["data"] = product(forward[key]["data"])
            forward[f"_orig_{key}"] = product(forward[f"_orig_{key}"])
