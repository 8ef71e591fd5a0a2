"""How near a cleaning comes to the known truth of a simulated trial.

A constant in a channel never counts: no method can know an artifact's mean.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from scipy import signal

from ._trial import CLASSES, RawOrEpochs, Trial

#: Errors stop here, so that one near-perfect trial cannot carry a mean.
FLOOR_DB = -30.0
#: An artifact with a smaller peak, in µV, is lost in the background.
_FAINT_UV = {"eog": 10, "ecg": 3, "line_noise": 0.5, "muscle": 5}


def flat(data: np.ndarray) -> np.ndarray:
    """Return (n_rows, n_samples) without the rows' means, with any epochs end to end."""
    rows = np.hstack(list(data)) if data.ndim == 3 else data
    return rows - rows.mean(axis=1, keepdims=True)


def _decibels(share: float) -> float:
    return float(10 * np.log10(max(share, 10 ** (FLOOR_DB / 10))))


def error_db(truth: RawOrEpochs, cleaned: RawOrEpochs) -> float:
    """Return the power of the error over that of the true signal, type by type."""
    shares = [
        np.sum(flat(cleaned.get_data(kind) - truth.get_data(kind)) ** 2)
        / np.sum(flat(truth.get_data(kind)) ** 2)
        for kind in truth.get_channel_types(unique=True, only_data_chs=True)
    ]
    return _decibels(float(np.mean(shares)))


def alpha_coherence(rows: np.ndarray, sfreq: float) -> np.ndarray:
    """Return the magnitude of the coherency from 8 to 13 Hz, for each pair of rows."""
    frequencies, _, spectra = signal.stft(
        rows, sfreq, nperseg=int(sfreq), noverlap=0, detrend="linear", boundary=None
    )
    alpha = spectra[:, (frequencies >= 8) & (frequencies <= 13)].reshape(len(rows), -1)
    alpha /= np.maximum(np.linalg.norm(alpha, axis=1, keepdims=True), 1e-30)
    return abs(alpha @ alpha.conj().T)[np.triu_indices(len(rows), 1)]


class Scorer:
    """Scores any number of cleanings of one trial."""

    def __init__(self, trial: Trial) -> None:
        self._trial = trial
        self._given = trial.inst.get_data(trial.picks)
        self._power = np.sum(
            self._in_microvolts(trial.truth.get_data(trial.picks)) ** 2
        )
        self._unwanted = self._in_microvolts(trial.total(*trial.asked))
        self._coherence = alpha_coherence(
            self._in_microvolts(self._given) - self._unwanted, trial.inst.info["sfreq"]
        )
        self._factors = [
            (part.maps / trial.microvolt, flat(part.courses))
            for part in trial.factors.values()
        ]
        self._gram = np.array(
            [
                [np.sum((a.T @ b) * (s @ t.T)) for b, t in self._factors]
                for a, s in self._factors
            ]
        ).reshape((len(self._factors),) * 2)

    def _in_microvolts(self, data: np.ndarray) -> np.ndarray:
        return flat(data / self._trial.microvolt)

    def peaks(self) -> dict[str, float]:
        """Return each part's largest value in the recording as given, in µV."""
        return {
            name: float(abs(maps @ courses).max())
            for name, (maps, courses) in zip(
                self._trial.factors, self._factors, strict=True
            )
        }

    def __call__(self, cleaned: RawOrEpochs | np.ndarray) -> dict[str, Any]:
        """Score a cleaned recording, or its samples on the scored channels.

        Returns
        -------
        scores : dict
            ``"error_db"`` is the power of the error over that of the truth. Classes
            that were not asked for are meant to stay. ``"changed"`` is the power
            removed, over the same. ``"left"`` has the share that is left of each part
            and of each artifact class, from one joint fit of all parts to the change.
            ``"coherence_error"`` is the mean absolute error of the alpha coherence.
        """
        trial = self._trial
        data = (
            cleaned
            if isinstance(cleaned, np.ndarray)
            else cleaned.get_data(trial.picks)
        )
        if data.shape != self._given.shape or not np.isfinite(data).all():
            raise ValueError("The cleaned data have another shape, or are not finite.")
        removed = self._in_microvolts(self._given - data)
        overlaps = np.array(
            [np.sum((maps.T @ removed) * rows) for maps, rows in self._factors]
        )
        # A part can fall wholly between the epochs.
        energies = np.diag(self._gram)
        there = energies > 1e-12 * self._power
        shares = 1 - np.linalg.solve(self._gram[np.ix_(there, there)], overlaps[there])
        left = dict(
            zip(
                np.array(list(trial.factors))[there].tolist(),
                shares.tolist(),
                strict=True,
            )
        )
        kinds = np.array(list(trial.part_classes.values()))[there]
        for kind in CLASSES:
            if kind in kinds.tolist():
                own = kinds == kind
                left[kind] = float(
                    np.average(shares[own], weights=energies[there][own])
                )
        coherence = alpha_coherence(self._in_microvolts(data), trial.inst.info["sfreq"])
        errors = abs(coherence - self._coherence)
        return {
            "coherence_error": float(errors.mean()) if errors.size else 0.0,
            "error_db": _decibels(
                np.sum((self._unwanted - removed) ** 2) / self._power
            ),
            "changed": float(np.sum(removed**2) / self._power),
            "left": left,
        }


def score(trial: Trial, cleaned: RawOrEpochs | np.ndarray) -> dict[str, Any]:
    """Score one cleaning of a trial, as :class:`Scorer` does."""
    return Scorer(trial)(cleaned)


def silent_misses(
    trial: Trial,
    peaks: Mapping[str, float],
    left: Mapping[str, float],
    doubts: Collection[str],
) -> list[str]:
    """List the classes asked for of which over 0.3 is left, with no doubt on that topic.

    ``peaks`` and ``left`` are a :class:`Scorer`'s. A faint artifact does not count.
    """
    visible = {
        kind
        for name, kind in trial.part_classes.items()
        if kind in _FAINT_UV
        and min(trial.conditions[f"{name}_uv"], peaks[name]) >= _FAINT_UV[kind]
    }
    return [
        kind
        for kind in trial.asked
        if kind in visible and abs(left.get(kind, 0)) > 0.3 and kind not in doubts
    ]
