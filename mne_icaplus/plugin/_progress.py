"""A progress bar that appears once a fit has run for a while."""

from __future__ import annotations

import logging
from time import perf_counter

import numpy as np
from mne.utils import get_config, logger
from tqdm.auto import tqdm

_DELAY_SECONDS = 3.0
# The share of a fit's time that has usually passed when its gradient has fallen by 0, 1,
# 2, ... decades. On EEG and MEG the first are quick, and so are those inside the basin.
_SHARES = (0, 0.02, 0.06, 0.17, 0.42, 0.8, 0.92, 1)
_FORMAT = "{desc}: {percentage:3.0f}%|{bar}| about {remaining} left{postfix}"


def _share_at(gradient_norm: float) -> float:
    decades = -np.log10(np.clip(gradient_norm, 1e-17, 1))
    beyond = max(0, decades - len(_SHARES) + 1) * (_SHARES[-1] - _SHARES[-2])
    return float(np.interp(decades, range(len(_SHARES)), _SHARES) + beyond)


class Progress:
    """Called with each gradient, and the most of the work that can have been done."""

    def __init__(self, method: str, tol: float) -> None:
        self._message = f"Fitting {method}"
        self._whole = _share_at(min(tol, 0.1))
        self._began = perf_counter()
        self._tol = tol
        self._bar: tqdm | None = None
        self.done = 0.0

    def __call__(self, gradient_norm: float, at_most: float) -> None:
        reached = min(_share_at(gradient_norm) / self._whole, at_most, 0.99)
        self.done = max(self.done, reached)
        status = f"gradient {gradient_norm:.0e}, target {self._tol:g}"
        if self._bar is not None:
            self._bar.set_postfix_str(status, refresh=False)
            self._bar.update(self.done - self._bar.n)
        elif perf_counter() - self._began >= _DELAY_SECONDS:
            # With no smoothing, a plateau lengthens the estimate and does not freeze it.
            self._bar = tqdm(
                desc=self._message,
                total=1,
                initial=self.done,
                postfix=status,
                disable=logger.level > logging.INFO or get_config("MNE_TQDM") == "off",
                leave=False,
                smoothing=0,
                miniters=0,
                mininterval=0.2,
                bar_format=_FORMAT,
            )

    def close(self) -> None:
        """Take the bar away."""
        if self._bar is not None:
            self._bar.close()
