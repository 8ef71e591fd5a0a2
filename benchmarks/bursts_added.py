"""Real bursts of children and infants, added to quiet recordings. The tests use them too."""

from __future__ import annotations

from functools import cache

import mne
import numpy as np
from scipy import signal

from mne_icaplus import datasets

SITES = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()
CALM_PEOPLE = (0, 2, 5, 6, 8, 15, 20)
_OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
_SFREQ, _SECONDS, _SHARE, _EACH = 250, 3, 0.2, 8


def _prepared(raw: mne.io.BaseRaw) -> mne.io.BaseRaw:
    raw.rename_channels(lambda name: _OLD_NAMES.get(name, name))
    return raw.pick(SITES).filter(1, 45).resample(_SFREQ).set_annotations(None)


@cache
def real_bursts() -> list[np.ndarray]:
    """Return the eight 3 s windows of highest median power in each of ten recordings."""
    donors = [
        *map(
            datasets.load_child, ("v3p", "v15p", "v20p", "v151", "v219", "v302", "v309")
        ),
        *map(datasets.load_infant, (8, 92, 99)),
    ]
    length, found = _SECONDS * _SFREQ, []
    for raw in donors:
        data = _prepared(raw).get_data()
        power = signal.oaconvolve(data**2, np.hanning(length)[None], "valid", axes=1)
        power = np.median(power, axis=0)
        peaks = signal.find_peaks(power, distance=length)[0]
        found += [
            data[:, at : at + length] for at in peaks[np.argsort(-power[peaks])[:_EACH]]
        ]
    return found


def with_bursts(
    person: int, rank: int = 3
) -> tuple[mne.io.BaseRaw, np.ndarray, np.ndarray]:
    """Return an eegmat recording with bursts, its truth, and the samples that they cover.

    Each burst is reduced to ``rank`` principal components, and has 2 to 8 times the RMS
    of the background. Together they cover a fifth of the time.
    """
    raw, rng = _prepared(datasets.load_eegmat(person)), np.random.default_rng(person)
    truth, length = raw.get_data(), _SECONDS * _SFREQ
    inside, slot = np.zeros(raw.n_times, bool), round(length / _SHARE)
    for first in range(0, raw.n_times - slot + 1, slot):
        burst = real_bursts()[rng.integers(len(real_bursts()))]
        left, sizes, right = np.linalg.svd(burst, full_matrices=False)
        burst = (
            left[:, :rank] * sizes[:rank] @ right[:rank] * signal.windows.tukey(length)
        )
        at = first + rng.integers(slot - length)
        raw._data[:, at : at + length] += (
            rng.uniform(2, 8) * truth.std() / burst.std() * burst
        )
        inside[at : at + length] = True
    return raw, truth, inside
