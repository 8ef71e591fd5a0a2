"""A progress bar that appears once a fit has run for a while."""

from __future__ import annotations

from time import perf_counter

import numpy as np
from mne.utils import ProgressBar

_DELAY_SECONDS = 3.0


class Progress:
    """Called with each gradient; the bar counts its decades down to ``tol``."""

    def __init__(self, method: str, tol: float) -> None:
        self._message = f"Fitting {method}"
        self._target = np.log(np.clip(tol, 1e-16, 0.1))
        self._began = perf_counter()
        self._bar: ProgressBar | None = None  # it closes when it is dropped
        self._shown = 0

    def __call__(self, gradient_norm: float) -> None:
        if self._bar is None and perf_counter() - self._began >= _DELAY_SECONDS:
            self._bar = ProgressBar(100, mesg=self._message, leave=False)
        reached = np.log(np.clip(gradient_norm, 1e-17, 1)) / self._target
        if (
            self._bar is not None
            and (percent := int(100 * min(1, reached))) > self._shown
        ):
            self._shown = percent
            self._bar.update(percent)
