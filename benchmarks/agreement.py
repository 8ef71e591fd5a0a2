"""Count the components that survive saving, cropping, reordering or another processor.

With no argument, only ``saving`` runs.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import mne
import numpy as np
from _common import SUBJECTS, main, recording, table
from _processors import OLD_PROCESSOR, elsewhere
from joblib import Parallel, delayed
from proving_ground import people

import mne_icaplus
from mne_icaplus.plugin import channel_matrices

Raw = mne.io.BaseRaw
Change = Callable[[Raw], Raw]
EVERYONE = [*people("eegmmidb", False), *people("eegmmidb", True)]
METHODS = ("picard_h2", "picard_o", "picard_adaptive")


def _as_fif(raw: Raw) -> Raw:
    with TemporaryDirectory() as folder:
        raw.save(Path(folder, "a_raw.fif"))
        saved = mne.io.read_raw(Path(folder, "a_raw.fif"))
        return mne.io.RawArray(saved.get_data(), saved.info)  # outlives the file


def _as_edf(raw: Raw) -> Raw:
    """Round to 16 bits over the range of all the channels, as MNE's export does."""
    step = np.ptp(raw.get_data()) / (2**16 - 1)
    raw.apply_function(lambda volts: np.rint(volts / step) * step)
    return raw.set_eeg_reference()  # or the rounding would be a 64th component


def _one_second_less(raw: Raw) -> Raw:
    return raw.crop(0, raw.times[-1] - 1)


def _reordered(raw: Raw) -> Raw:
    raw.reorder_channels(list(np.random.default_rng(0).permutation(raw.ch_names)))
    return raw.apply_function(lambda volts: 1e6 * volts)


def _remixed(raw: Raw) -> Raw:
    mixing = np.random.default_rng(0).standard_normal((len(raw.ch_names),) * 2)
    return raw.apply_function(lambda volts: mixing @ volts, channel_wise=False)


def _likeness(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return each first source's best correlation, over the samples that both have."""
    length = min(first.shape[1], second.shape[1])
    correlations = np.corrcoef(first[:, :length], second[:, :length])
    return abs(correlations[: len(first), len(first) :]).max(axis=1)


def _survivors(
    subject: int, changes: list[Change], settings: dict[str, Any]
) -> list[int]:
    def sources(raw: Raw) -> np.ndarray:
        ica = mne_icaplus.ICA(**settings).fit(raw)
        return channel_matrices(ica)[0] @ raw.get_data()

    mne.set_log_level("error")
    raw = recording(subject).copy().set_eeg_reference()
    first = sources(raw)
    others = (sources(change(raw.copy())) for change in changes)
    return [int(np.sum(_likeness(first, each) > 0.99)) for each in others]


def _table(
    title: str, subjects: Any, changes: Mapping[str, Change], **settings: Any
) -> None:
    count = partial(_survivors, changes=list(changes.values()), settings=settings)
    counts = Parallel(-1)(delayed(count)(each) for each in subjects)
    table(
        f"{title}: components of 63 that return, at |r| > 0.99",
        ["", *(f"S{each:03}" for each in subjects)],
        ([name, *row] for name, row in zip(changes, np.transpose(counts), strict=True)),
    )


def saving() -> None:
    """Refit the default method after each change that a recording can undergo."""
    changes = {
        "saved as FIF (float32)": _as_fif,
        "16 bits, as in EDF": _as_edf,
        "one second less": _one_second_less,
        "another order and unit": _reordered,
        "mixed by a random matrix": _remixed,
    }
    _table("picard_h2", EVERYONE, changes, method="picard_h2")


def methods() -> None:
    """Do the same for the other methods, and for the paper's search."""
    changes = {"saved as FIF (float32)": _as_fif, "another order and unit": _reordered}
    for method in METHODS[1:]:
        _table(method, SUBJECTS, changes, method=method)
    pure = {"method": "picard_h2", "fit_params": {"smooth": False}}
    _table("picard_h2, smooth=False", SUBJECTS, changes, **pure)


def stock() -> None:
    """Do the same for MNE's methods, with a fixed seed. This takes some minutes."""
    changes = {"saved as FIF (float32)": _as_fif, "another order and unit": _reordered}
    for method in ("fastica", "infomax", "picard"):
        _table(f"MNE's {method}", SUBJECTS, changes, method=method, random_state=0)


def processors() -> None:
    """Read, filter and fit here, and with NumPy's and BLAS's routines of 2008."""

    def rows(here: Any, there: Any) -> Iterator[list[Any]]:
        for method in METHODS:
            pairs = (
                [fit(subject, method=method).sources for fit in (here, there)]
                for subject in SUBJECTS
            )
            yield [method, *(int(np.sum(_likeness(*each) > 0.999)) for each in pairs)]

    with elsewhere() as here, elsewhere(**OLD_PROCESSOR) as there:
        table(
            "Components of 64 that match on another processor, at |r| > 0.999",
            ["", *(f"S{each:03}" for each in SUBJECTS)],
            rows(here, there),
        )


if __name__ == "__main__":
    main(__doc__, [saving, methods, processors, stock], default=[saving])
