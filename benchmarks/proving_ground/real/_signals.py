"""The few tools that the judges and the measures share. None comes from the package."""

from __future__ import annotations

import numpy as np
from scipy import signal, stats

#: The QRS complex has its power here, and the heart's target is stated for this band.
HEART_HZ = (5, 40)
BLINK_HZ = (1, 20)
#: Half the length of the window round a beat, and round a blink, in seconds.
BEAT_REACH, BLINK_REACH = 0.1, 0.25


def band(rows: np.ndarray, sfreq: float, hertz: tuple[float, float]) -> np.ndarray:
    """Band-pass the last axis, with no delay."""
    edges = hertz[0], min(hertz[1], 0.45 * sfreq)
    return signal.sosfiltfilt(
        signal.butter(3, edges, "bandpass", fs=sfreq, output="sos"), rows
    )


def spread(rows: np.ndarray) -> np.ndarray:
    """Return the standard deviation along the last axis, unmoved by rare events."""
    step = max(1, rows.shape[-1] // 5000)
    return stats.median_abs_deviation(rows[..., ::step], axis=-1, scale="normal")


def with_room(samples: np.ndarray, reach: int, n_times: int) -> np.ndarray:
    """Keep the events whose window lies inside the recording."""
    return samples[(samples >= reach) & (samples < n_times - reach)]


def cuts(rows: np.ndarray, samples: np.ndarray, reach: int) -> np.ndarray:
    """Return the (n_events, n_rows, 2 * reach + 1) windows round some samples."""
    return rows[:, samples[:, None] + np.arange(-reach, reach + 1)].transpose(1, 0, 2)
