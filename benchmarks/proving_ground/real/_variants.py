"""The changes that labs make to a recording before they clean it."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import mne
import numpy as np

from .._montage import DOUBLE_BANANA
from .._trial import Recording

Raw = mne.io.BaseRaw
#: Variants are cut to this many seconds, to keep the run short.
LONGEST = 125
_OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}


def _withheld(raw: Raw) -> Raw:
    return raw.pick(["meg", "eeg"] if "meg" in raw else "eeg")


def _filtered(raw: Raw, low: float = 1, high: float | None = None) -> Raw:
    return raw.filter(low, high, picks="all")


def _averaged(raw: Raw) -> Raw:
    return raw.set_eeg_reference() if "eeg" in raw else raw


def _usual(raw: Raw, low: float = 1, high: float | None = None) -> Raw:
    return _averaged(_filtered(_withheld(raw), low, high))


def _places(raw: Raw) -> np.ndarray:
    return np.array([channel["loc"][:3] for channel in raw.info["chs"]])


def _fewer(raw: Raw, count: int) -> Raw:
    """Keep the foremost electrode, and then each time the one furthest from those kept."""
    places = _places(_withheld(raw))
    kept = [places[:, 1].argmax()]
    while len(kept) < count:
        gaps = np.linalg.norm(places[:, None] - places[kept], axis=2)
        kept.append(gaps.min(axis=1).argmax())
    return _usual(raw.pick(sorted(kept)))


def _to_one_electrode(raw: Raw, axis: int, sign: int) -> Raw:
    """Refer to the outermost electrode in a direction, which stays in as a flat line."""
    name = raw.ch_names[np.argmax(sign * _places(_withheld(raw))[:, axis])]
    return _filtered(raw).set_eeg_reference([name])


def _bipolar(raw: Raw) -> Raw:
    raw = _filtered(_withheld(raw)).rename_channels(lambda n: _OLD_NAMES.get(n, n))
    anodes, cathodes = map(list, zip(*DOUBLE_BANANA, strict=True))
    raw = mne.set_bipolar_reference(raw, anodes, cathodes)
    return raw.pick([f"{anode}-{cathode}" for anode, cathode in DOUBLE_BANANA])


def _unnamed(raw: Raw) -> Raw:
    raw = _filtered(_withheld(raw)).set_montage(None)
    raw.pick(np.random.default_rng(0).permutation(raw.ch_names).tolist())
    return raw.rename_channels(
        {n: f"EEG {i:03}" for i, n in enumerate(raw.ch_names, 1)}
    )


def _meg(raw: Raw, kind: str, low: float = 1) -> Raw:
    return _filtered(raw.pick(kind), low)


def _marked(raw: Raw) -> Raw:
    raw.info["bads"] = ["MEG 2443"]
    return _meg(raw, "meg")


#: Each variant's name, and what makes it. Only "references" and "as-recorded" keep
#: an EOG or ECG.
VARIANTS: dict[str, Callable[[Raw], Recording]] = {
    "whole": _usual,
    "usual": _usual,
    "given": _withheld,
    "references": lambda raw: _averaged(_filtered(raw)),
    "0.1hz": partial(_usual, low=0.1),
    "1-30hz": partial(_usual, high=30),
    "100sps": lambda raw: _usual(raw).resample(100),
    "1000sps": lambda raw: _usual(raw).crop(0, min(60, raw.times[-1])).resample(1000),
    "30s": lambda raw: _usual(raw).crop(0, min(30, raw.times[-1])),
    "epochs": lambda raw: mne.make_fixed_length_epochs(
        _usual(raw), 2, preload=True, reject_by_annotation=False, proj=False
    ),
    "trials": lambda raw: mne.make_fixed_length_epochs(
        raw, 3, preload=True, reject_by_annotation=False, proj=False
    ),
    "as-recorded": lambda raw: raw,
    "unnamed": _unnamed,
    "vertex": partial(_to_one_electrode, axis=2, sign=1),
    "ear": partial(_to_one_electrode, axis=0, sign=-1),
    "bipolar": _bipolar,
    "8ch": partial(_fewer, count=8),
    "19ch": partial(_fewer, count=19),
    "32ch": partial(_fewer, count=32),
    "meg": partial(_meg, kind="meg"),
    "mag": partial(_meg, kind="mag"),
    "grad": partial(_meg, kind="grad"),
    "eeg": lambda raw: _usual(raw.pick("eeg")),
    "projected": lambda raw: _meg(raw, "meg").apply_proj(),
    "mag-projected": lambda raw: _meg(raw, "mag").apply_proj(),
    "mag-given": lambda raw: raw.pick("mag"),
    "marked": _marked,
}
