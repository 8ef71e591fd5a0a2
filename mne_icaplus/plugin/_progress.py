"""A progress bar that appears once a fit has run for a while."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from time import perf_counter

import numpy as np
from mne.utils import ProgressBar

_DELAY_SECONDS = 3.0


@contextmanager
def progress_bar(method: str, tol: float) -> Iterator[Callable[[float], None]]:
    """Yield a function of the gradient; the bar counts the decades down to ``tol``."""
    began, bar, shown = perf_counter(), None, 0
    target = np.log(np.clip(tol, 1e-16, 0.1))
    with ExitStack() as stack:

        def on_step(gradient_norm: float) -> None:
            nonlocal bar, shown
            if bar is None and perf_counter() - began >= _DELAY_SECONDS:
                bar = stack.enter_context(ProgressBar(100, mesg=f"Fitting {method}"))
            percent = int(
                100 * min(1, np.log(np.clip(gradient_norm, 1e-17, 1)) / target)
            )
            if bar is not None and percent > shown:
                shown = percent
                bar.update(shown)

        yield on_step
