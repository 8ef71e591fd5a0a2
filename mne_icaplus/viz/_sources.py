"""The numbers behind every plot of a component's time course."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from mne.preprocessing import ICA

from .._base import Array
from ..artifacts import fitted_picks
from ..faults import Span
from ..plugin import RawOrEpochs, channel_matrices, timeline_of
from ..recording import safe_divide
from ._excerpts import WINDOW_SECONDS, Signals

_LINE_SECONDS = 0.5  # ten seconds of mains are a solid bar


def _is_line(frequencies: Array, power: Array) -> bool:
    if not len(power):
        return False
    peak = frequencies[power.argmax()]
    return peak > 15 and power[abs(frequencies - peak) <= 1].sum() > power.sum() / 2


class Sources:
    """Some components of a recording, at its own rate, so that mains shows.

    The stretches in ``faults`` count in no summary. A cleaned copy must be
    :func:`aligned` with the recording.
    """

    def __init__(
        self,
        ica: ICA,
        inst: RawOrEpochs,
        components: Sequence[int],
        faults: Iterable[Span] = (),
    ) -> None:
        self._picks, self._components = fitted_picks(ica, inst), list(components)
        unmixing, mixing, _ = channel_matrices(ica)
        self._inst, self._unmixing = inst, unmixing[self._components]
        self._mixing = mixing[:, self._components]
        timeline, fitted = timeline_of(inst), set(ica.ch_names)
        good = timeline.good.copy()
        for span in faults:
            if not span.names or fitted.intersection(span.names):
                good[span.start : span.stop] = False
        self.timeline = replace(timeline, good=good) if good.any() else timeline
        self._signals = self._in(inst)

    @cached_property
    def _deviations(self) -> Array:
        return self._signals.block_deviations(self._signals.read)

    def spectrum(self, component: int) -> tuple[Array, Array]:
        """Return the frequencies and the power density."""
        frequencies, density = self._signals.spectra
        return frequencies, density[self._components.index(component)]

    def course(
        self, component: int, cleaned: RawOrEpochs | None = None
    ) -> tuple[Array, Array]:
        """Return the times of the busiest window, and the component above 1 Hz.

        With a cleaned copy, a second row holds what that copy lacks of it. Both are in
        deviations of the first.
        """
        signals, row = self._signals, self._components.index(component)
        seconds = (
            _LINE_SECONDS if _is_line(*self.spectrum(component)) else WINDOW_SECONDS
        )
        start = signals.busiest(self._deviations[row], seconds)
        first, last = signals.window(start, seconds)
        rows = signals.high_passed(first, last, [row])
        if cleaned is not None:
            left = self._in(cleaned)
            rows = np.vstack([rows, rows - left.high_passed(first, last, [row])])
        return np.arange(first, last) / signals.sfreq, safe_divide(rows, rows[0].std())

    def whole(self, component: int, cleaned: RawOrEpochs | None = None) -> Array:
        """Return all of a component above 1 Hz, in the input or in a cleaned copy."""
        signals = self._signals if cleaned is None else self._in(cleaned)
        row = self._components.index(component)
        return signals.high_passed(0, signals.n_samples, [row])[0]

    @cached_property
    def _powers(self) -> tuple[Array, Array]:
        """The sums of squares above 1 Hz of the channels, and of the components."""
        channels = Signals(self._inst, self._picks, timeline=self.timeline)
        held, own = np.zeros(len(self._picks)), np.zeros(len(self._components))
        for data in channels.spread(range(len(self._picks))):
            held += np.sum(data**2, axis=1)
            own += np.sum((self._unmixing @ data) ** 2, axis=1)
        return held, own

    def shares(self) -> Array:
        """Return each component's share of the channels' variance above 1 Hz.

        Each type of sensor counts by its number of channels, whatever its unit.
        """
        held, own = self._powers
        types = np.array(self._inst.get_channel_types(self._picks))
        weights = safe_divide(
            1, np.array([held[types == kind].mean() for kind in types])
        )
        return safe_divide(weights @ self._mixing**2 * own, weights @ held)

    def taken(self, cleaned: RawOrEpochs) -> Array:
        """Return the share of each component's variance that was subtracted from it."""
        rows, lost = range(len(self._components)), np.zeros(len(self._components))
        for before, after in zip(
            self._signals.spread(rows), self._in(cleaned).spread(rows), strict=True
        ):
            lost += np.sum((before - after) ** 2, axis=1)
        # What is subtracted from a small component can be more than it held.
        return safe_divide(lost, self._powers[1]).clip(max=1)

    def _in(self, cleaned: RawOrEpochs) -> Signals:
        return Signals(cleaned, self._picks, self._unmixing, self.timeline)
