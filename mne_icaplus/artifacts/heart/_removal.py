"""Subtract what repeats with the beats, and how each beat differs, as far as chance allows."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy import linalg, ndimage, signal, sparse

from ..._base import Array
from ...recording import (
    Frames,
    View,
    band_pass,
    excerpt,
    filter_by_gain,
    products,
    ratio,
    stretch_of,
    white_axes,
    windows_around,
)
from .._chance import above_chance
from .._subtraction import Subtraction
from ._beats import FEWEST_BEATS
from ._features import heart_beats

_SLOWEST_HZ = 0.7
# The bands of a beat, and how far each reaches from its peak: only the QRS is fast.
_BANDS_HZ, _REACH_SECONDS = (None, 5, 12, 25, None), (np.inf, np.inf, 0.2, 0.1)
_QRS_SECONDS = 0.1
_VARIATION = 0.02  # of a beat's power, by which the next differs in shape
_LOADING = 0.2  # keeps a filter from cancelling a map that is slightly off
_LOUD = 3  # times the power round the median beat
_TAPS = np.arange(-2, 4)


def remove(work: Subtraction, components: list[int]) -> None:
    """Subtract the heart from every channel, whichever components it reached."""
    evidence, view = work.evidence, work.view
    times = heart_beats(evidence, components)
    if (
        len(times) < 4
        or view.good[times.round().astype(int).clip(0, len(view.good) - 1)].sum() < 4
    ):
        whole = evidence.unmixing[components].astype(np.float32) @ work.working_copy
        whole = band_pass(whole, view.segments, view.sfreq, 1, None)
        work.take_slow(evidence.mixing[:, components].astype(np.float32) @ whole)
        return
    data = band_pass(work.working_copy, view.segments, view.sfreq, _SLOWEST_HZ, None)
    part = _mean_beats(view, data, times)
    data -= part
    _add_differences(view, data, part, times)
    _add_variation(view, data, part)
    del data
    work.take_slow(part)
    if view.resampler.step > 1:
        work.take(_sharp_tips(work, times * view.resampler.step))


def _placement(
    view: View, times: Array, before: int, after: int
) -> tuple[Array, Array, Array]:
    """Return, for each beat, tap and lag, the sample and its weight; and the lags."""
    whole = np.floor(times).astype(int)
    away = _TAPS - (times - whole)[:, None]
    taps = np.sinc(away) * np.sinc(away / 3)  # Lanczos, for the fraction of a sample
    bounds = np.array([(s.start, s.stop - 1) for s in view.segments])
    own = bounds[stretch_of(times.round(), view.segments).clip(0)][:, None, None]
    lags = np.arange(-before, after + 1)
    wanted = whole[:, None, None] + _TAPS[:, None] + lags
    samples = wanted.clip(own[..., 0], own[..., 1])
    weights = (taps / taps.sum(axis=1, keepdims=True))[..., None] * (samples == wanted)
    return (
        samples,
        weights.astype(np.float32),
        np.broadcast_to(lags + before, wanted.shape),
    )


def _design(
    samples: Array, weights: Array, columns: Array, n_samples: int
) -> sparse.csr_matrix:
    entries = weights.ravel(), (samples.ravel(), columns.ravel())
    return sparse.csr_matrix(entries, shape=(n_samples, columns.max() + 1))


def _trust(data: Array, samples: Array) -> Array:
    """Weigh each beat: a loud moment says little of the heart."""
    power = np.einsum("ij,ij->j", data, data)[samples[:, 2]].mean(axis=1)
    return (1 / np.maximum(power / max(np.median(power), 1e-30), 1)).astype(np.float32)


def _mean_beats(view: View, data: Array, times: Array) -> Array:
    """Regress the channels on the beats, which sorts out those that overlap."""
    cycle = np.clip(np.median(np.diff(times)), 0.3 * view.sfreq, 1.1 * view.sfreq)
    before, after = round(0.4 * cycle), round(0.7 * cycle)
    samples, weights, lags = _placement(view, times, before, after)
    weights = weights * signal.windows.tukey(before + after + 1, 0.2).astype(np.float32)
    trust = _trust(data, samples)[:, None, None]
    # With every other beat inverted, the heart cancels and the noise remains.
    signs = np.resize(np.array([1, -1], np.float32), trust.shape)
    design, learner, doubter = (
        _design(samples, each, lags, data.shape[1])
        for each in (
            weights,
            weights * trust * view.good[samples],
            weights * trust * view.good[samples] * signs,
        )
    )
    overlap = (learner.T @ design).toarray().astype(float)
    inverse = (
        np.linalg.inv(overlap + 0.03 * overlap.diagonal().max() * np.eye(len(overlap)))
        * 1.03
    )
    both = sparse.hstack([learner, doubter]).T.tocsr()
    mean, chance = (
        each @ inverse.T
        for each in np.hsplit(np.array([both @ row for row in data]), 2)
    )

    template = _template(
        view, data, mean, chance, np.arange(-before, after + 1) / view.sfreq
    )
    part = np.empty_like(data)
    for row, shape in zip(part, template.astype(np.float32), strict=True):
        row[:] = design @ shape
    return part


def _template(
    view: View, data: Array, mean: Array, chance: Array, seconds: Array
) -> Array:
    """Keep of the mean beat, band by band, what stands above chance.

    The heart is one distant dipole, so the maps that its QRS shows clearly also carry
    its slow waves, which alone would be lost in the EEG.
    """
    kept, stretches = excerpt(view.stretches, round(60 * view.sfreq))
    bands = []
    for edges, reach in zip(pairwise(_BANDS_HZ), _REACH_SECONDS, strict=True):
        window = (3 - 3 * abs(seconds) / reach).clip(0, 1)
        estimates = [
            _part(each, [slice(0, len(seconds))], view.sfreq, *edges) * window
            for each in (mean, chance)
        ]
        bands.append(
            (products(_part(data[:, kept], stretches, view.sfreq, *edges)), *estimates)
        )
    whitener, colourer = white_axes(
        np.sum([ratio(each[0], np.trace(each[0])) for each in bands[1:]], axis=0), 1e-7
    )
    near = (3 - 3 * abs(seconds) / _QRS_SECONDS).clip(0, 1)
    qrs, noise = (whitener @ sum(band[k] for band in bands[1:]) * near for k in (1, 2))
    axes, strengths, _ = np.linalg.svd(qrs, full_matrices=False)
    maps = axes[:, : np.clip(np.sum(strengths > 1.2 * np.linalg.norm(noise, 2)), 1, 3)]

    template = np.zeros_like(mean)
    for background, estimate, by_chance in bands if len(whitener) else ():
        white = whitener @ background @ whitener.T
        seen = np.linalg.solve(
            white + (_LOADING * white.diagonal().mean() + 1e-30) * np.eye(len(white)),
            maps,
        )
        reader = np.linalg.solve(maps.T @ seen, seen.T) @ whitener
        courses, doubt = reader @ estimate, reader @ by_chance
        gains = np.sqrt(
            (1 - ratio(np.sum(doubt**2, axis=1), np.sum(courses**2, axis=1))).clip(0)
        )
        patterns = colourer @ maps
        template += patterns @ (gains[:, None] * courses)
        template += above_chance(
            background, estimate - patterns @ courses, by_chance - patterns @ doubt
        )
    return template


def _part(
    data: Array,
    stretches: list[slice],
    sfreq: float,
    low: float | None,
    high: float | None,
) -> Array:
    """Return a band such that neighbouring ones add up exactly."""
    below = band_pass(data, stretches, sfreq, None, high)
    return (
        below if low is None else below - band_pass(data, stretches, sfreq, None, low)
    )


def _add_differences(view: View, rest: Array, part: Array, times: Array) -> None:
    """Add how breathing and early beats change the size and the axis of each QRS.

    Only directions that vary more at the beats than between them count.
    """
    reach = max(2, round(_QRS_SECONDS * view.sfreq))
    samples, weights, _ = _placement(view, times, reach, reach)
    mean = np.einsum("ibt,bt->it", part[:, samples[:, 2]], weights.sum(axis=1))
    shapes = np.linalg.svd(
        signal.detrend(mean) * signal.windows.tukey(mean.shape[1]), full_matrices=False
    )[2]
    beats = np.broadcast_to(np.arange(len(times))[:, None, None], samples.shape)
    is_good = view.good[samples].all(axis=(1, 2))
    # Where a beat meets a spike, the spike would pass for a change of its size.
    is_calm = _trust(rest, samples) > 1 / _LOUD
    is_good &= is_calm
    if is_good.sum() < FEWEST_BEATS:
        return
    second = np.gradient(shapes[0])
    second -= shapes[0] * (second @ shapes[0])
    for shape in (shapes[0], second / max(np.linalg.norm(second), 1e-30)):
        design = _design(
            samples, weights * shape.astype(np.float32), beats, rest.shape[1]
        )
        reader = design.T.tocsr()
        at, *beside = (
            np.array(
                [reader @ np.roll(row, round(seconds * view.sfreq)) for row in rest]
            ).astype(float)
            for seconds in (0, -0.3, 0.2, 0.3)
        )
        whitener, colourer = white_axes(
            products(np.hstack([each[:, is_good] for each in beside])) / 3, 1e-4
        )
        if not len(whitener):
            return
        powers, axes = linalg.eigh(products(whitener @ at[:, is_good]))
        # The largest that chance gives, with both covariances taken from few beats.
        crowding = len(whitener) / is_good.sum()
        chance = (
            1.3
            * ((1 + np.sqrt(crowding)) / (1 - min(np.sqrt(crowding / 3), 0.9))) ** 1.5
        )
        clear = powers > chance
        if not clear.any():
            continue
        filters = (1 - chance / powers[clear])[:, None] * axes[:, clear].T @ whitener
        sizes = (reader @ _without_rhythms(view, filters, rest).T).T
        # No beat differs from the mean by more than a few times what most do.
        limit = 4 * sizes[:, is_good].std(axis=1, keepdims=True)
        courses = (design @ (sizes.clip(-limit, limit) * is_calm).T).T.astype(
            np.float32
        )
        change = (colourer @ axes[:, clear]).astype(np.float32) @ courses
        part += change
        rest -= change


def _add_variation(view: View, rest: Array, part: Array) -> None:
    """Where the heart towers over the EEG, so does its variation from beat to beat."""
    kept, stretches = excerpt(view.stretches, round(60 * view.sfreq))
    excerpts = part[:, kept], rest[:, kept]
    for edges in pairwise(_BANDS_HZ):
        heart, left = (
            products(_part(each, stretches, view.sfreq, *edges)) for each in excerpts
        )
        whitener, colourer = white_axes(
            left + 1e-3 * np.trace(left) / len(left) * np.eye(len(left))
        )
        ratios, axes = np.linalg.eigh(whitener @ heart @ whitener.T)
        gains = (_VARIATION * ratios).clip(0, 1)
        if (used := gains > 0.1).any():
            signals = _without_rhythms(view, axes[:, used].T @ whitener, rest)
            part += (colourer @ axes[:, used] * gains[used]).astype(np.float32) @ _part(
                signals, view.segments, view.sfreq, *edges
            )


def _without_rhythms(view: View, filters: Array, channels: Array) -> Array:
    """Return some signals, less the narrow peaks of their spectra or of the channels'.

    A flicker response can be too weak to show in a signal, and still be taken with it.
    """
    frames = Frames(view.stretches, view.sfreq, 2.0, 100)
    signals = filters.astype(np.float32) @ channels
    power = np.vstack([frames.power(signals), frames.power(channels).mean(axis=0)])
    broad = ndimage.median_filter(power, size=(1, round(6 / frames.resolution) | 1))
    gains = ndimage.minimum_filter1d(ratio(1.3 * broad, power).clip(0, 1), 3) ** 2

    def flattened(row: Array, gain: Array) -> Array:
        return filter_by_gain(
            row,
            view.segments,
            view.sfreq,
            lambda hertz: np.interp(hertz, frames.frequencies, gain),
        )

    return np.array(list(map(flattened, signals, np.minimum(gains[:-1], gains[-1]))))


def _sharp_tips(work: Subtraction, times: Array) -> Iterator[tuple[int, Array]]:
    """Yield what is left of each QRS above the band of the working copy."""
    view, sfreq = work.view, work.view.samples.sfreq
    reach, peaks = round(0.05 * sfreq), times.round().astype(int)
    where, inside = windows_around(
        peaks.clip(0, view.samples.n_samples - 1), view.resampler.segments, reach, reach
    )
    starts = where[inside.all(axis=1), 0].tolist()
    sums, background = (
        np.zeros((2, len(view.picks), 2 * reach + 1)),
        np.zeros((len(view.picks),) * 2),
    )
    whole, taper = [slice(0, 2 * reach + 1)], signal.windows.hann(2 * reach + 1)
    learnt = [
        at for at in starts if view.full_timeline.good[at : at + len(taper)].all()
    ]
    for index, at in enumerate(learnt):
        block = work.read(slice(at, at + len(taper)))
        sums[index % 2] += block
        if index < 100:
            background += products(np.diff(block, 2))
    if len(learnt) >= FEWEST_BEATS:
        mean, chance = (
            band_pass(each, whole, sfreq, 0.35 * view.sfreq, None) * taper / len(learnt)
            for each in (sums[0] + sums[1], sums[0] - sums[1])
        )
        tip = above_chance(background, mean, 1.5 * chance)
        yield from ((at, tip) for at in starts if tip.any())
