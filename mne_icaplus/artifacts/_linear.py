"""The removal as one fixed matrix, ``I - A W``."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise

import numpy as np

from .._base import Array
from ..recording import Recording, gram_matrix, safe_divide, smooth, whitening_matrices
from ._checks import amplification_check
from ._filters import LINEAR_LOADING, Beamformer, diagonal_loading
from ._labels import ComponentSelection
from ._model import BackProjection
from ._sources import ICASources, good_excerpt
from ._table import LINEAR_PATTERNS, OTHER

# A topography is removed if that takes at most this many times its own power from the
# data. Blinks add up in an average, so they justify a larger loss than line noise does.
_MAX_LOSS = {"eog": 5.0, "line_noise": 2.0}


def fit_projection(
    ica_sources: ICASources, selection: ComponentSelection, interpolated: bool
) -> BackProjection:
    """Return the topographies ``A`` and the filters ``W``, with ``W A = I``.

    The eyes and the line noise supply their own topographies, which get LCMV filters.
    All other selected components are removed whole: the heart's topography is as broad
    as the brain's, so no filter would do better than the ICA's. Each topography lowers
    the rank of the data by one, and at least one dimension is left.
    """
    recording, background = ica_sources.recording, _background(ica_sources, selection)
    covariance = gram_matrix(ica_sources.channels) / recording.good.sum()
    beamformer = Beamformer(recording, background, LINEAR_LOADING)
    whole = {
        i
        for name in selection.members.keys() - LINEAR_PATTERNS
        for i in selection.members[name]
    }
    user_included = set().union(
        *selection.user_included.values(), selection.members.get(OTHER, ())
    )
    max_patterns = whitening_matrices(covariance, 1e-6)[0].shape[0] - 1
    n_free = max(0, max_patterns - len(user_included) - ("eog" in selection.members))
    whole = user_included.union(sorted(whole - user_included)[:n_free])
    # Components that are removed whole, or that the user keeps, are projected out of
    # the other topographies.
    separate = sorted(whole.union(*selection.kept.values()))
    constraints = ica_sources.mixing[:, separate] * np.sqrt(
        ica_sources.powers[separate]
    )

    def filters_for(patterns: Array, n_eyes: int) -> Array:
        both = np.c_[patterns, constraints]
        ocular = beamformer.filters(
            both, background, surrogate=True, uncertain=slice(n_eyes)
        )
        others = beamformer.filters(
            both, background, surrogate=False, uncertain=slice(0)
        )
        return np.vstack([ocular[:n_eyes], others[n_eyes : patterns.shape[1]]])

    patterns, n_eyes, loss = constraints[:, :0], 0, 0.0
    for name in (name for name in LINEAR_PATTERNS if name in selection.members):
        components = sorted(set(selection.members[name]) - whole)
        if name == "eog" and not components:
            continue
        targets = replace(selection, members={name: components}, user_included={})
        candidates = LINEAR_PATTERNS[name](
            ica_sources, targets.target(ica_sources, name)
        )
        candidates = candidates - ica_sources.mixing[:, separate] @ (
            ica_sources.unmixing[separate] @ candidates
        )
        # Half of the dimensions are left to the brain.
        for index, pattern in enumerate(candidates.T[: int(0.5 * len(background))]):
            if patterns.shape[1] + len(whole) >= max_patterns:
                break
            trial, is_eye = np.c_[patterns, pattern], name == "eog"
            projector = trial @ filters_for(trial, n_eyes + is_eye)
            extra_loss = np.sum(projector @ covariance * projector) - loss
            if (is_eye and not index) or extra_loss < _MAX_LOSS[
                name
            ] * pattern @ pattern:
                patterns, n_eyes, loss = trial, n_eyes + is_eye, loss + extra_loss
            elif not is_eye:
                break
    filters = filters_for(patterns, n_eyes) if patterns.size else patterns.T
    patterns = np.c_[patterns, ica_sources.mixing[:, sorted(whole)]]
    filters = np.vstack([filters, ica_sources.unmixing[sorted(whole)]])
    # A topography outside the span of the data would add a dimension to the output.
    patterns = patterns - recording.null_space @ (recording.null_space.T @ patterns)
    if abs(np.linalg.det(gains := filters @ patterns)) > 0.5:
        filters = np.linalg.solve(gains, filters)
    kept = ica_sources.mixing[:, sorted(set(separate) - whole)]
    if patterns.size:
        filters = _limit_amplification(
            recording, patterns, kept, filters, covariance, interpolated
        )
    # The offsets are preserved. For data without any, the output is exactly matrix @
    # data.
    offsets = recording.offsets / recording.units
    return BackProjection(
        patterns, filters, -filters @ offsets * (np.median(abs(offsets)) < 1)
    )


def _limit_amplification(
    recording: Recording,
    patterns: Array,
    kept: Array,
    filters: Array,
    covariance: Array,
    interpolated: bool,
) -> Array:
    """Change the filters as little as is needed for no second to be amplified.

    An orthogonal projection, with the filters ``A⁺``, amplifies nothing. The filters
    are ``A⁺ + Z``, where ``Z`` preserves brain signal. ``Z`` becomes ``Z C (C + H)⁻¹``,
    where ``C`` is the covariance of the data and ``H`` that of the amplified seconds,
    both with ``A`` projected out. The weight of ``H`` is raised until it suffices.
    """
    samples, units = recording.samples, recording.units[:, None]
    scales = recording.units / recording.statistics.median_scale[
        np.isin(recording.statistics.samples.picks, recording.picks)
    ].clip(1e-300)
    both = np.c_[patterns, kept]
    inverse = np.linalg.pinv(scales[:, None] * both) * scales
    orthogonal = inverse[: patterns.shape[1]]
    complement = np.eye(len(patterns)) - both @ inverse
    oblique = filters - orthogonal
    baseline = diagonal_loading(complement @ covariance @ complement.T, LINEAR_LOADING)

    def original(span: slice) -> Array:
        block = (
            recording.interpolations.interpolated(samples, span)
            if interpolated
            else samples.read(span)
        )
        return block - recording.offsets[:, None]

    def cleaned(span: slice) -> Array:
        block = original(span)
        return block - units * patterns @ (filters @ (block / units))

    amplified, penalty = amplification_check(samples, original), np.zeros_like(baseline)
    for weight in (0.03, 0.3, 3, 30):
        if not (spans := amplified(cleaned)):
            return filters
        for block in (block for span in spans for block in samples.blocks(span)):
            residual = complement @ np.nan_to_num(
                original(block) / units, posinf=0, neginf=0
            )
            gram = gram_matrix(residual - residual.mean(axis=1, keepdims=True))
            penalty += (
                weight
                / len(spans)
                * safe_divide(np.trace(baseline), np.trace(gram))
                * gram
            )
        filters = (
            orthogonal
            + oblique @ np.linalg.solve(baseline + penalty, baseline).T @ complement
        )
    return orthogonal if amplified(cleaned) else filters


def _background(ica_sources: ICASources, selection: ComponentSelection) -> Array:
    """Return a covariance in which the drift and each EEG band have similar power.

    The matrix acts on all of them. A band is raised at most fourfold, in case it has
    been filtered out. Ocular events are down-weighted, or the filters would cancel
    them.
    """
    recording, bands = ica_sources.recording, []
    samples, segments = good_excerpt(recording, seconds=300)
    eyes = ica_sources.sources_at(samples)[selection.members.get("eog", [])]
    power = smooth(eyes**2, segments, 0.6 * recording.sfreq)
    weights = 1 / safe_divide(power, np.median(power, axis=1, keepdims=True)).max(
        0, initial=1
    )
    for edges in pairwise((0.1, 1, 4, 8, 16, 40)):
        if edges[0] < 0.4 * recording.sfreq:
            band = recording.filtered(
                recording.without_line_noise[:, samples], *edges, segments
            )
            bands.append(gram_matrix(band, weights / weights.sum()))
    powers = np.trace(bands, axis1=1, axis2=2)
    return np.tensordot(safe_divide(np.median(powers), powers).clip(max=4), bands, 1)
