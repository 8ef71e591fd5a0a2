"""Look a recording over: find its faults, and make a view that keeps them out."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import mne
import numpy as np

from .._base import Array
from ..plugin import RawOrEpochs, check_inst
from ..recording import (
    FEWEST_SAMPLES,
    ChannelStatistics,
    LineFreq,
    Recording,
    brain_channels,
    channel_statistics,
    check_line_freq,
    preprocess_without,
)
from ._faults import Faults, covered
from ._find import faults_in
from ._patching import patches_for
from ._thresholds import FAULT_THRESHOLDS, check_fault_thresholds

# Of the samples, and of the channels. If the faults leave less, the fit takes them in:
# a cleaning that is called unusable says more than a refusal.
_LEAST_LEFT = 0.1


def find_faults(
    inst: RawOrEpochs,
    *,
    picks: Any = None,
    thresholds: Mapping[str, float] | None = None,
) -> Faults:
    """Find the bad channels and the bad stretches of a recording.

    Whatever the brain, the eyes or the heart make reaches several sensors at once. So a
    channel is bad while it holds a large signal that the others cannot predict and its
    neighbours do not show, and a stretch is bad while that is true of most channels. No
    ICA is fitted, and the result is the same under any reference. Channels in
    ``info["bads"]`` and stretches annotated ``BAD_`` are not looked at.

    Parameters
    ----------
    inst : mne.io.Raw | mne.Epochs
        The recording, filtered or not. It is not modified.
    picks : str | list | None
        The channels to look at. None takes the good EEG, MEG and intracranial ones,
        without those whose names show that they are something else.
    thresholds : dict | None
        Values to put in place of those in ``mne_icaplus.FAULT_THRESHOLDS``.

    Returns
    -------
    faults : Faults
        The channels that are bad throughout, and the stretches, each with its reason.

    Examples
    --------
    >>> from mne_icaplus import datasets
    >>> raw = datasets.simulate_eeg().raw
    >>> raw = raw.apply_function(lambda signal: 0 * signal, picks=["P3"])
    >>> list(find_faults(raw).channels)
    ['P3']
    """
    check_inst(inst)
    if picks is None:
        chosen = brain_channels(inst)
    else:
        info = inst.info
        probe = mne.EvokedArray(np.zeros((info["nchan"], 1)), info, verbose="error")
        names = probe.pick(picks, exclude="bads").ch_names
        chosen = sorted(info.ch_names.index(name) for name in names)
    return faults_in(
        channel_statistics(inst, chosen), check_fault_thresholds(thresholds)
    )


def detect_faults(
    inst: RawOrEpochs,
    picks: Sequence[int] | Array,
    line_freq: LineFreq = "auto",
    faults: Faults | None = None,
    *,
    keep_all: bool = False,
    thresholds: Mapping[str, float] = FAULT_THRESHOLDS,
) -> tuple[Recording, Faults]:
    """Find the faults, or take those given, and return a view that keeps them out.

    Channels that are bad throughout, or flat, are not among its picks, unless all are to
    be kept. Stretches that are bad on all channels are neither evidence nor cleaned. A
    channel that is bad for a time reads as its prediction.
    """
    check_line_freq(line_freq)
    statistics = channel_statistics(inst, picks)
    if faults is None:
        faults = faults_in(statistics, thresholds)
    spans = [span for span in faults.spans(inst) if not span.is_burst]
    named = {*faults.channels, *(name for span in spans for name in span.names)}
    if unknown := sorted(named - set(inst.ch_names)):
        raise ValueError(
            f"The faults name channels that the recording lacks: {', '.join(unknown)}. "
            "Give the recording that they were found in."
        )
    left_out = covered(
        (span for span in spans if not span.names), len(statistics.counted)
    )
    left = statistics.timeline.good_segments(
        statistics.counted & statistics.finite & ~left_out
    )
    lengths = np.array([each.stop - each.start for each in left])
    if (
        lengths[lengths >= 2 * FEWEST_SAMPLES].sum()
        < _LEAST_LEFT * statistics.counted.sum()
    ):
        left_out[:] = False
    left_out |= _annotated_dropouts(statistics)
    aside = {} if keep_all else _aside(statistics, faults)
    patch = partial(patches_for, spans=spans, references=statistics.references)
    return preprocess_without(statistics, aside, left_out, line_freq, patch), faults


def _annotated_dropouts(statistics: ChannelStatistics) -> Array:
    """Return the bad annotations that are mostly constant, and so hold nothing to subtract."""
    found = np.zeros(len(statistics.counted), bool)
    for span in statistics.timeline.good_segments(~statistics.counted):
        found[span] = statistics.is_repeated[span].mean() > 0.5
    return found


def _aside(statistics: ChannelStatistics, faults: Faults) -> dict[str, list[str]]:
    """Return the channels that the view goes without, by the reason."""
    aside: dict[str, list[str]] = {}
    for pick, is_flat in zip(statistics.samples.picks, statistics.is_flat, strict=True):
        name = statistics.samples.inst.ch_names[pick]
        if name in faults.channels:
            aside.setdefault(faults.channels[name].split(":")[0], []).append(name)
        elif is_flat:
            aside.setdefault("the flat reference", []).append(name)
    return aside
