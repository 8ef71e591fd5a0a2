"""Interpolate channels: in a bad segment by regression, and throughout by their position."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import mne
import numpy as np

from .._base import Array
from ..plugin import RawOrEpochs, Samples, Timeline
from ..recording import (
    HEAD_CENTRE,
    Interpolations,
    Recording,
    Reference,
    SegmentInterpolation,
    channel_groups,
    channel_kinds,
    geometry_of,
    is_constant,
    projected_out,
    safe_divide,
    sum_to_zero,
)
from ._faults import Faults, Span

POTENTIALS = ("eeg", "seeg", "ecog", "dbs")  # the channel types that have a reference
# The share of one type's channels, at any time. Beyond it the estimates are poor, and
# the data's rank is far below the number of channels.
MAX_INTERPOLATED = 0.25
_MIN_SOURCES = 3  # good channels, to interpolate from
_BASELINE_SECONDS = 1.0  # beside a bad segment, to measure the channel's offset


class Predictor:
    r"""The best linear prediction of any channels from the others (kriging).

    With the precision matrix :math:`P = C^{-1}`, the residual of the channels :math:`B`
    is :math:`P_{BB}^{-1} P_B x`. Potentials are known only up to their reference, so for
    them :math:`P` becomes :math:`P - P 1 1^T P / 1^T P 1`. The weights then sum to one,
    and the residual is the same under any reference, even an average that has spread a
    fault to every channel. The orthonormal columns of ``projected``, which projectors
    have removed, are ignored likewise by giving them a very large variance.
    """

    def __init__(
        self, covariance: Array, has_reference: bool, projected: Array | None = None
    ) -> None:
        powers = covariance.diagonal()
        if has_reference:  # a channel's own power would depend on the reference
            powers = np.median(electrical_distances(covariance), axis=1) / 2
        # Diagonal loading keeps the weights moderate for short or rank-deficient data.
        ridge = 0.01 * np.median(powers) + 1e-9 * covariance.diagonal()
        if projected is not None:
            covariance = (
                covariance + 100 * np.trace(covariance) * projected @ projected.T
            )
        self.precision = np.linalg.inv(covariance + np.diag(ridge.clip(1e-30)))
        if has_reference:
            sums = self.precision.sum(axis=1)
            self.precision -= np.outer(sums, sums) / sums.sum()

    def residual_matrix(self) -> Array:
        """Return the matrix that subtracts from each channel its prediction."""
        return self.precision / self.precision.diagonal()[:, None]

    def weights(self, rows: Sequence[int] | Array) -> Array:
        """Return ``(len(rows), n_channels)`` weights that predict the rows from the rest."""
        precision = self.precision[rows]
        weights = -np.linalg.solve(precision[:, rows], precision)
        weights[:, rows] = 0
        return weights


def electrical_distances(covariance: Array) -> Array:
    """Return the variance of the difference of each pair of channels."""
    powers = covariance.diagonal()
    return (powers[:, None] + powers - 2 * covariance).clip(0)


def good_excerpts(timeline: Timeline, n_bad: Array | None = None) -> list[slice]:
    """Return up to 120 evenly spaced good excerpts of 1 s.

    Given the number of bad channels at each sample, those with the fewest are chosen,
    but at least 10.
    """
    shortest = 8
    length = max(shortest, round(timeline.sfreq))
    spans = [
        slice(at, min(at + length, each.stop))
        for each in timeline.good_segments()
        for at in range(each.start, each.stop - shortest + 1, length)
    ]
    if n_bad is not None and spans:
        counts = np.array([n_bad[span].max() for span in spans])
        limit = np.sort(counts)[:10][-1]
        spans = [span for span, n in zip(spans, counts, strict=True) if n <= limit]
    count = min(len(spans), 120)
    return [spans[index * len(spans) // count] for index in range(count)]


def robust_covariance(samples: Samples, excerpts: Sequence[slice]) -> Array:
    """Return the covariance, with each excerpt's power capped at 10 times the median."""
    blocks = [
        np.nan_to_num(samples.read(span), posinf=0, neginf=0) for span in excerpts
    ]
    blocks = [block - block.mean(axis=1, keepdims=True) for block in blocks]
    powers = np.array([np.mean(block**2, axis=1) for block in blocks])
    ratios = safe_divide(powers, np.median(powers, axis=0)).mean(axis=1)
    scales = np.sqrt(np.maximum(1, ratios / 10))
    data = np.hstack([x / scale for x, scale in zip(blocks, scales, strict=True)])
    return data @ data.T / data.shape[1]


def fit_segment_interpolations(
    samples: Samples,
    timeline: Timeline,
    spans: Sequence[Span],
    references: list[Reference],
) -> Interpolations:
    """Fit an interpolation for each bad segment of a single channel."""
    found = []
    for row, pick in enumerate(samples.picks):
        merged: list[list[int]] = []
        for span in sorted(s for s in spans if samples.inst.ch_names[pick] in s.names):
            if merged and span.start <= merged[-1][1]:
                merged[-1][1] = max(merged[-1][1], span.stop)
            else:
                merged.append([span.start, span.stop])
        for start, stop in merged:
            inside = timeline.breaks[
                (timeline.breaks > start) & (timeline.breaks < stop)
            ]
            edges = np.unique([start, *inside, stop]).tolist()
            found += [(row, slice(*pair)) for pair in pairwise(edges)]
    # The shortest go first, so that a long one can use channels that were briefly bad.
    found.sort(key=lambda each: each[1].stop - each[1].start)
    projected = projected_out(samples.inst.info, samples.picks)
    segments = [
        (row, when, _fault_topography(samples, row, when, references, projected))
        for row, when in found
    ]
    return _fit(samples, timeline, segments)


def refit_segment_interpolations(
    recording: Recording, cleaned: Samples
) -> Interpolations:
    """Fit a recording's interpolations again, on the cleaned data of the same channels."""
    fitted = recording.interpolations.interpolations
    segments = [(each.row, each.span, each.topography) for each in fitted]
    return _fit(cleaned, recording.full_timeline, segments)


def _fault_topography(
    samples: Samples,
    row: int,
    span: slice,
    references: list[Reference],
    projected: Array,
) -> Array | None:
    """Return how the reference and the projectors spread one channel's fault, if they do.

    This is checked on the data, since a fault that was added after them is not spread.
    """
    unit = topography = (np.arange(len(samples.picks)) == row).astype(float)
    for each in (each for each in references if samples.picks[row] in each.members):
        members = Samples(samples.inst, each.members)
        if all(sum_to_zero(members.read(block)) for block in members.blocks(span)):
            share = np.isin(samples.picks, each.channels) / len(each.members)
            topography = topography - share
    if (removed := projected @ (projected.T @ topography)).any():
        rows = np.flatnonzero(abs(removed) > 1e-9)  # of one type, so of one unit
        blocks = (samples.read(block)[rows] for block in samples.blocks(span))
        if all(is_constant(removed[rows], block) for block in blocks):
            topography = topography - removed
    return None if topography is unit else topography


def _fit(
    samples: Samples,
    timeline: Timeline,
    segments: list[tuple[int, slice, Array | None]],
) -> Interpolations:
    """Fit the weights and the offset for each ``(row, span, topography)``, in order."""
    done, info = Interpolations(), samples.inst.info
    if not segments:
        return done
    rows = np.array([row for row, _, _ in segments])
    bounds = np.array([(span.start, span.stop) for _, span, _ in segments])
    n_bad = np.zeros(samples.n_samples, np.int16)
    for start, stop in bounds:
        n_bad[start:stop] += 1
    excerpts = good_excerpts(timeline, n_bad)
    covariance = robust_covariance(samples, excerpts)
    means = np.array([samples.read(span).mean(axis=1) for span in excerpts[::4]])
    groups = channel_groups(info)[samples.picks]
    predictors = {
        group: Predictor(
            covariance[np.ix_(groups == group, groups == group)],
            group.split()[0] in POTENTIALS,
            projected_out(info, samples.picks[groups == group]),
        )
        for group in set(groups[rows])
    }
    margin = round(_BASELINE_SECONDS * samples.sfreq)
    for index, (row, span, topography) in enumerate(segments):
        # This segment and the later ones are not yet interpolated, so cannot be used.
        bad_rows, (starts, stops) = rows[index:], bounds[index:].T
        alike = np.flatnonzero(groups == groups[row])
        overlaps = (starts <= span.stop) & (stops >= span.start)
        unusable = np.intersect1d(bad_rows[overlaps], alike)
        weights = np.zeros(len(groups))
        if len(unusable) < len(alike):
            found = predictors[groups[row]].weights(np.searchsorted(alike, unusable))
            weights[alike] = found[np.searchsorted(unusable, row)]
        is_near = (starts < span.stop + margin) & (stops > span.start - margin)
        pending = bounds[index:][
            is_near & ((weights[bad_rows] != 0) | (bad_rows == row))
        ]
        knots, offsets = _offsets(samples, timeline, done, row, weights, span, pending)
        if not len(knots) and not samples.is_epochs:
            # Offsets drift and jump, so the data just past a break are the best guide.
            unbroken = replace(timeline, breaks=timeline.breaks[:0])
            found_knots, found_offsets = _offsets(
                samples, unbroken, done, row, weights, span, pending
            )
            inner = np.argsort(abs(found_knots - (span.start + span.stop) / 2))[:1]
            knots, offsets = found_knots[inner], found_offsets[inner]
        if not len(knots):  # as in an epoch that is bad from start to end
            knots = np.array([span.start])
            offsets = np.median(means[:, row] - means @ weights)[None]
        done.add(SegmentInterpolation(row, span, weights, knots, offsets, topography))
    return done


def _offsets(
    samples: Samples,
    timeline: Timeline,
    done: Interpolations,
    row: int,
    weights: Array,
    span: slice,
    pending: Array,
) -> tuple[Array, Array]:
    """Return the knots and values of a piecewise linear offset for the prediction.

    At each end it equals the adjacent residual, which avoids a step. Within 0.1 s it
    reaches that side's median residual, outside the ``(n, 2)`` ``pending`` segments.
    """
    margin = round(_BASELINE_SECONDS * samples.sfreq)
    edges = np.concatenate([[0, samples.n_samples], timeline.breaks])
    first = max(span.start - margin, edges[edges <= span.start].max())
    last = min(span.stop + margin, edges[edges >= span.stop].min())
    ramp = min(0.1 * samples.sfreq, (span.stop - span.start) / 2)
    knots, offsets = [], []
    for start, stop, inward in ((first, span.start, 1), (span.stop, last, -1)):
        is_good = timeline.good[start:stop].copy()
        for low, high in (pending - start).clip(0):
            is_good[low:high] = False
        if not is_good.any():
            continue
        block = done.read(samples, slice(start, stop))
        with np.errstate(invalid="ignore"):
            residual = block[row] - weights @ block
        edge = stop - 1 if inward > 0 else start
        baseline = np.median(residual[is_good])
        knots += [edge, edge + inward * ramp]
        offsets += [
            residual[edge - start] if is_good[edge - start] else baseline,
            baseline,
        ]
    order = np.argsort(knots)
    return np.array(knots)[order], np.nan_to_num(offsets)[order]


def interpolation_matrix(
    inst: RawOrEpochs, recording: Recording, faults: Faults
) -> tuple[Array | None, dict[str, str], dict[str, str]]:
    """Compute the interpolation of the bad and bridged channels, and of ``info["bads"]``.

    Returns
    -------
    matrix : array, shape (n_channels, n_channels) | None
        Over all channels of ``inst``. None if nothing is interpolated.
    methods : dict
        "spline", "field" or "regression", for each interpolated channel.
    refused : dict
        The reason, for each bad channel that cannot be interpolated.
    """
    names, kinds = inst.ch_names, np.array(channel_kinds(inst.info))
    groups = channel_groups(inst.info)
    is_bad = np.isin(names, [*faults.channels, *inst.info["bads"]])
    is_source = np.isin(np.arange(len(names)), recording.picks) & ~is_bad
    # A flat reference is not among the picks, but its zeros are valid data.
    others = np.flatnonzero(~is_source & ~is_bad & (kinds == "eeg"))
    if len(others):
        excerpts = good_excerpts(recording.full_timeline)[::10]
        powers = robust_covariance(Samples(inst, others), excerpts).diagonal()
        is_source[others[powers == 0]] = True
    matrix, methods, refused = np.eye(len(names)), {}, dict[str, str]()
    for group in sorted(set(groups[recording.picks])):
        if (kind := group.split()[0]) not in ("mag", "grad", *POTENTIALS):
            continue
        alike = (groups == group) & (kinds == kind)
        bad, sources = np.flatnonzero(is_bad & alike), np.flatnonzero(is_source & alike)
        by_position = _position_weights(inst.info, kind, bad, sources)
        weights, reasons = {}, {}
        for pick in bad.tolist():
            if len(sources) < _MIN_SOURCES:
                reasons[pick] = f"fewer than {_MIN_SOURCES} channels are good"
            elif pick in by_position:
                weights[pick] = by_position[pick]
            elif (row := _regress(inst, recording, kind, pick, sources)) is not None:
                weights[pick] = row
            else:
                reasons[pick] = "no position is known, and too little signal is left"
        # The better a channel is surrounded by good ones, the smaller its weights.
        order = sorted(weights, key=lambda k: round(float(abs(weights[k]).sum()), 3))
        limit = int(MAX_INTERPOLATED * (len(bad) + len(sources)))
        for pick in order[limit:]:
            reasons[pick] = "more than a quarter of the channels are bad"
            del weights[pick]
        refused |= {names[pick]: reasons[pick] for pick in sorted(reasons)}
        bridged = _bridge_weights(inst, faults.bridges, sources, limit - len(weights))
        for pick, row in (weights | bridged).items():
            matrix[pick] = 0
            matrix[pick, sources] = row
            if pick in by_position or pick in bridged:
                methods[pick] = "spline" if kind == "eeg" else "field"
            else:
                methods[pick] = "regression"
    if not methods:
        return None, {}, refused
    _reapply_reference(matrix, inst.info, recording, is_bad, list(methods))
    return matrix, {names[pick]: methods[pick] for pick in sorted(methods)}, refused


def _reapply_reference(
    matrix: Array, info: mne.Info, recording: Recording, is_bad: Array, picks: list[int]
) -> None:
    """Make the matrix remove the noise that a projector or the reference has spread.

    A projector spreads it along its own vectors, so those are removed from the good
    channels first. After ``picks`` are interpolated, both are applied again.
    """
    good = np.flatnonzero(~is_bad)
    repaired = np.union1d(good, picks)
    after = projected_out(info, repaired)
    if abs(after[np.isin(repaired, picks)]).max(initial=0) > 1e-9:
        before = projected_out(info, good)
        matrix[:, good] -= matrix[:, good] @ before @ before.T
        matrix[repaired] -= after @ (after.T @ matrix[repaired])
        matrix[abs(matrix) < 1e-12] = 0
    for each in recording.statistics.references:
        channels = np.intersect1d(each.channels, repaired)
        members = (
            channels if each.is_average else np.intersect1d(each.members, repaired)
        )
        if np.isin(picks, members).any():
            matrix[np.union1d(each.members, channels)] -= matrix[members].mean(axis=0)


def _bridge_weights(
    inst: RawOrEpochs, bridges: list[tuple[str, ...]], sources: Array, limit: int
) -> dict[int, Array]:
    """Return spline weights over the sources, for up to ``limit`` bridged electrodes.

    As in MNE's ``interpolate_bridged_electrodes``, each set of up to 4 becomes a virtual
    electrode at its centre, which records the set's mean.
    """
    geometry, sets = geometry_of(inst.info, sources), list[Array]()
    is_placed = np.isfinite(geometry.plus).all(axis=1) & ~np.isfinite(
        geometry.minus[:, 0]
    )
    names = np.array(inst.ch_names)[sources]
    for bridge in sorted(bridges, key=len):
        rows = np.flatnonzero(np.isin(names, bridge) & is_placed)
        if 1 < len(rows) <= min(4, limit):
            sets.append(rows)
            limit -= len(rows)
    if not sets:
        return {}
    bridged = np.concatenate(sets)
    sets += list(np.setdiff1d(np.flatnonzero(is_placed), bridged)[:, None])
    means = np.array([np.isin(range(len(sources)), rows) / len(rows) for rows in sets])
    positions = np.vstack(
        [geometry.plus[bridged], means @ np.nan_to_num(geometry.plus)]
    )
    weights = _spline(positions, np.arange(len(positions)) < len(bridged))
    weights = weights[:, len(bridged) :] @ means
    return dict(zip(sources[bridged].tolist(), weights, strict=True))


def _position_weights(
    info: mne.Info, kind: str, bad: Array, sources: Array
) -> dict[int, Array]:
    """Return MNE's weights over the sources, for each bad channel that has a position."""
    if not len(bad):
        return {}
    picks = np.concatenate([bad, sources])
    geometry, is_bad = geometry_of(info, picks), np.isin(picks, bad)
    is_placed = np.isfinite(geometry.plus).all(axis=1)
    if kind != "eeg":
        is_placed &= info["dev_head_t"] is not None
    elif np.ptp(geometry.minus, axis=0).max() != 0:  # unlike Fp1-Cz, F7-Cz and so on
        is_placed &= ~np.isfinite(geometry.minus).any(axis=1)
    if not (is_placed & is_bad).any() or (is_placed & ~is_bad).sum() < _MIN_SOURCES:
        return {}
    weights = np.zeros(((is_placed & is_bad).sum(), len(picks)))
    if kind == "eeg":
        weights[:, is_placed] = _spline(geometry.plus[is_placed], is_bad[is_placed])
    else:
        weights[:, is_placed] = _field_mapping(
            info, picks[is_placed], is_bad[is_placed]
        )
    return dict(
        zip(picks[is_placed & is_bad].tolist(), weights[:, ~is_bad], strict=True)
    )


def _spline(positions: Array, is_bad: Array) -> Array:
    """Return MNE's ``(n_bad, n_channels)`` spherical spline, by applying it to an identity."""
    # The fitted sphere's centre is unreliable if the electrodes cover little of it.
    design = np.c_[2 * positions, np.ones(len(positions))]
    centre = np.linalg.lstsq(design, np.sum(positions**2, axis=1), rcond=None)[0][:3]
    origin = centre if np.linalg.norm(centre - HEAD_CENTRE) < 0.03 else HEAD_CENTRE
    with mne.utils.use_log_level("error"):
        info = mne.create_info(len(positions), 1, "eeg")
        probe = mne.EvokedArray(np.eye(len(positions)), info)
        for channel, position in zip(probe.info["chs"], positions, strict=True):
            channel["loc"][:3] = position
        probe.info["bads"] = np.array(probe.ch_names)[is_bad].tolist()
        return probe.interpolate_bads(origin=tuple(origin)).data[is_bad]


def _field_mapping(info: mne.Info, picks: Array, is_bad: Array) -> Array:
    """Return MNE's ``(n_bad, n_picks)`` field mapping, by applying it to an identity."""
    names = np.array(info.ch_names)
    bad = names[picks[is_bad]].tolist()
    with mne.utils.use_log_level("error"):
        probe = mne.EvokedArray(np.eye(info["nchan"])[:, picks], info.copy())
        kept = {*names[picks], *names[mne.pick_types(info, ref_meg=True)]}
        probe.drop_channels(sorted(set(info.ch_names) - kept))
        probe.info["bads"] = bad
        return probe.interpolate_bads(origin=tuple(HEAD_CENTRE)).get_data(bad)


def _regress(
    inst: RawOrEpochs, recording: Recording, kind: str, pick: int, sources: Array
) -> Array | None:
    """Regress a noisy channel on the sources, which recovers the signal under its noise.

    Returns None if the channel correlates with no source (r < 0.1), or if the estimates
    from two halves of the data differ by over half of the median channel's power.
    """
    samples = Samples(inst, [pick, *sources])
    excerpts = good_excerpts(recording.full_timeline)
    if len(excerpts) < 2:
        return None
    halves = [robust_covariance(samples, excerpts[half::2]) for half in (0, 1)]
    whole, has_reference = (halves[0] + halves[1]) / 2, kind in POTENTIALS
    first, second, weights = (
        Predictor(each, has_reference).weights([0])[0] for each in (*halves, whole)
    )
    power = np.median(whole.diagonal()[1:])
    if has_reference:
        power = min(power, np.median(electrical_distances(whole)[1:, 1:]) / 2)
    is_stable = (first - second) @ whole @ (first - second) < 0.5 * power
    r_squared = safe_divide(whole[0, 1:] ** 2, whole[0, 0] * whole.diagonal()[1:])
    return weights[1:] if is_stable and r_squared.max() > 0.1**2 else None
