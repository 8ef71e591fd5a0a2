"""Compare an export, as MNE reads it back, with the recording."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator

import mne
import numpy as np

from ..._base import Array
from ...plugin import RawOrEpochs
from ._channels import amplitudes, holds_codes, holds_volts, onsets, sample_windows

# The largest error, as a share of the channel's amplitude, that goes unsaid or is allowed.
_UNSAID, _ALLOWED = 1e-3, 0.05
_RATE_TOLERANCE = 1e-7  # FIF's own
_BLOCK_VALUES = 2**22


def compare(
    inst: RawOrEpochs, back: RawOrEpochs, title: str, spelling: Callable[[str], str]
) -> list[str]:
    """Return a note on any rounding, or raise a ValueError on more than that.

    ``spelling`` gives the name under which an annotation is due back.
    """
    if changed := [name for name in inst.ch_names if name not in back.ch_names]:
        raise ValueError(f"The channel name {changed[0]!r} does not survive in it.")
    sfreq = back.info["sfreq"]
    if abs(sfreq / inst.info["sfreq"] - 1) > _RATE_TOLERANCE:
        raise ValueError(f"The sampling rate comes back as {sfreq} Hz.")
    if isinstance(inst, mne.io.BaseRaw):
        _compare_annotations(inst, back, spelling)
    elif _event_names(inst) != _event_names(back):
        raise ValueError("The epochs' events come back changed.")
    elif abs(inst.tmin - back.tmin) * sfreq > 0.01:
        raise ValueError(f"The epochs come back as starting at {back.tmin} s.")
    return _compare_samples(inst, back, title)


def _event_names(epochs: mne.BaseEpochs) -> list[str]:
    names = {code: name.strip() for name, code in epochs.event_id.items()}
    return [names[code] for code in epochs.events[:, 2]]


def _compare_annotations(
    raw: mne.io.BaseRaw, back: mne.io.BaseRaw, spelling: Callable[[str], str]
) -> None:
    found = defaultdict(list)
    for text, *span in _spans(back):
        found[text.strip()].append(span)
    spans = {text: np.array(each) for text, each in found.items()}
    slack = np.array([1.01, 1.51]) / raw.info["sfreq"]  # a format may count in samples
    for text, *span in _spans(raw):
        others = spans.get(spelling(text).strip(), np.empty((0, 2)))
        if not (np.abs(others - span) <= slack).all(axis=1).any():
            raise ValueError(
                f"The annotation {text!r} at {span[0]:.3f} s does not survive in it."
            )


def _spans(raw: mne.io.BaseRaw) -> Iterator[tuple[str, float, float]]:
    marks = raw.annotations
    texts, durations = map(str, marks.description), np.nan_to_num(marks.duration)
    return zip(texts, onsets(raw), durations, strict=True)


def _blocks(inst: RawOrEpochs, back: RawOrEpochs) -> Iterator[tuple[Array, Array]]:
    """Yield the same ``(n_channels, n_samples)`` of both. An export may be padded."""
    if len(back.times) < len(inst.times) or back.ch_names != inst.ch_names:
        raise ValueError("It comes back with other channels or fewer samples.")
    if not isinstance(inst, mne.io.BaseRaw):
        yield from zip(
            inst.get_data(copy=False), back.get_data(copy=False), strict=True
        )
        return
    step = _BLOCK_VALUES // len(inst.ch_names)
    for start in range(0, inst.n_times, step):
        span = {"start": start, "stop": min(start + step, inst.n_times)}
        yield inst.get_data(**span), back.get_data(**span)


def _compare_samples(inst: RawOrEpochs, back: RawOrEpochs, title: str) -> list[str]:
    is_coded = holds_codes(inst)
    is_trigger = is_coded & (np.array(inst.get_channel_types()) == "stim")
    errors, peaks = np.zeros((2, len(inst.ch_names)))
    for ours, theirs in _blocks(inst, back):
        codes, read = ours[is_trigger], theirs[is_trigger]
        # MNE's find_events cuts off the fraction, so a hair too low is another code.
        is_right = (np.trunc(read) == codes) & np.isclose(read, codes, 1e-6, 0)
        is_changed = ~is_right.all(axis=1)
        if is_changed.any():
            name = np.array(inst.ch_names)[is_trigger][is_changed][0]
            raise ValueError(f"The codes of {name} need more bits than it has.")
        is_same = (ours == theirs) | (np.isnan(ours) & np.isnan(theirs))
        error = np.abs(np.subtract(ours, theirs, np.zeros_like(ours), where=~is_same))
        errors = np.maximum(errors, np.nan_to_num(error.max(axis=1), nan=np.inf))
        peaks = np.fmax(peaks, np.fmax.reduce(np.abs(ours), axis=1))
    scales = amplitudes(sample_windows(inst))
    scales = np.where(scales > 0, scales, peaks)
    shares = errors / np.maximum(scales, 1e-20)
    worst = int(np.argmax(shares))
    if shares[worst] <= _UNSAID:
        return []
    is_volts = holds_volts(inst, is_coded)[worst]
    size = f"{1e6 * errors[worst]:.2g} µV" if is_volts else f"{errors[worst]:.2g}"
    amount = (
        f"up to {size} in {inst.ch_names[worst]}, {shares[worst]:.1%} of its amplitude"
    )
    if shares[worst] > _ALLOWED:
        raise ValueError(
            f"Its resolution is too coarse for the range of the values: the error is "
            f"{amount}. A high-pass filter would take out a drift or a jump."
        )
    return [f"The resolution of {title} rounds the samples, by {amount}."]
