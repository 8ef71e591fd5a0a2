"""Say what a component that is no artifact looks like."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..recording import directions_of
from ._evidence import ICASources

_BANDS = {"delta": 4, "theta": 7.5, "alpha": 13.5, "beta": 30, "gamma": np.inf}
_PEAK = 2.0  # times the power law through the rest of the spectrum
_SPARSE_KURTOSIS = 10
_ONE_CHANNEL = 0.5  # of a map's power


def describe(ica_sources: ICASources, index: int) -> str:
    """Return words such as "Alpha at 10 Hz, posterior"."""
    words = [_rhythm(ica_sources, index)]
    if ica_sources.kurtosis[index] > _SPARSE_KURTOSIS:
        words.append(f"in brief events (kurtosis {ica_sources.kurtosis[index]:.0f})")
    return ", ".join([*words, _place(ica_sources, index)])


def _rhythm(ica_sources: ICASources, index: int) -> str:
    band = ica_sources.frames.between(1, 40)
    hertz, power = (
        ica_sources.frames.frequencies[band],
        ica_sources.spectra[index, band],
    )
    if len(hertz) < 4 or not power.all():
        return f"Activity with kurtosis {ica_sources.kurtosis[index]:.1f}"
    width = round(1 / ica_sources.frames.resolution) | 1
    levels = np.log(ndimage.uniform_filter1d(power, width).clip(power.min()))
    excess = levels - np.polyval(np.polyfit(np.log(hertz), levels, 1), np.log(hertz))
    # A rhythm is a peak that one can see, and a bump in a filter's stop band is none.
    is_peak = power == ndimage.maximum_filter1d(power, 2 * width + 1)
    is_peak &= levels > levels.max() - np.log(10)
    excess = ndimage.maximum_filter1d(excess, width) * is_peak
    if excess.max() < np.log(_PEAK):
        middle = hertz[np.searchsorted(np.cumsum(power), power.sum() / 2)]
        return f"Broad activity round {middle:.0f} Hz"
    peak = hertz[excess.argmax()]
    name = next(name for name, top in _BANDS.items() if peak < top)
    return f"{name.capitalize()} at {peak:.{1 if name == 'delta' else 0}f} Hz"


def _place(ica_sources: ICASources, index: int) -> str:
    """Name the place of the map's extreme as it is drawn, in the recording's reference."""
    recording, power = ica_sources.recording, ica_sources.mixing[:, index] ** 2
    is_placed = np.isfinite(recording.geometry.positions).all(axis=1)
    drawn = (is_placed & (recording.types == kind) for kind in ("eeg", "mag", "grad"))
    power = power * next((each for each in drawn if each.any()), 1)
    name = recording.names[power.argmax()]
    if power.max() > _ONE_CHANNEL * power.sum():
        return f"mostly at {name}"
    x, y, z = directions_of(recording.geometry.positions[power.argmax()])
    if not np.isfinite(x):
        return f"strongest at {name}"
    region = (
        "frontal"
        if y > 0.45
        else "posterior"
        if y < -0.45
        else "central"
        if z > 0.5
        else "temporal"
    )
    return region if abs(x) < 0.45 else f"{'left' if x < 0 else 'right'} {region}"
