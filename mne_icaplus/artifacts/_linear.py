"""The removal as one fixed matrix, ``I - A W``."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise

import numpy as np

from .._base import Array
from ..recording import (
    Recording,
    excerpt,
    gram_matrix,
    safe_divide,
    smooth,
    whitening_matrices,
)
from ._beamformer import FIXED_MISMATCH, Beamformer, loaded
from ._choice import ComponentSelection
from ._evidence import ICASources
from ._guard import louder_under
from ._subtraction import Projection
from ._table import FIELDS, OTHER

# A map goes if it takes no more than so many times its own power from the data. Blinks
# add up in an average, so they are worth some brain signal; the mains does not.
_WORTH = {"eog": 5.0, "line_noise": 2.0}
_EDGES_HZ = (0.1, 1, 4, 8, 16, 40)  # the drift, and the EEG's own bands
_MOST_RAISED = 4  # a band that a filter has emptied stays small
_SECONDS, _EVENT_SECONDS = 300, 0.6  # enough for a covariance; the length of a blink
_RANK_FLOOR = 1e-6  # of the largest variance: less is rounding
_HARM_WEIGHTS = (0.03, 0.3, 3, 30)  # of the seconds that grew, beside all the data
_MOST_SHARE = 0.5  # of the dimensions: the brain needs the rest


def linear_part(
    ica_sources: ICASources, choice: ComponentSelection, patched: bool
) -> Projection:
    """Gather the maps, and find the filters that are 1 on each and 0 on the rest.

    The eyes and the mains give their own maps. The heart's field is as broad as the
    brain's, so no filter spares more than its components do, and those go whole, as does
    what a person flagged against the classifier. Each map
    lowers the rank of the data by one, and one dimension always stays.
    """
    recording, background = ica_sources.recording, _background(ica_sources, choice)
    covariance = gram_matrix(ica_sources.channels) / recording.good.sum()
    beamformer = Beamformer(recording, background, FIXED_MISMATCH)
    whole = {i for name in choice.members.keys() - FIELDS for i in choice.members[name]}
    user_included = set().union(
        *choice.user_included.values(), choice.members.get(OTHER, ())
    )
    most = whitening_matrices(covariance, _RANK_FLOOR)[0].shape[0] - 1
    room = max(0, most - len(user_included) - ("eog" in choice.members))
    whole = user_included.union(sorted(whole - user_included)[:room])
    # What goes whole, or what a person has kept, is no part of the other maps.
    apart = sorted(whole.union(*choice.kept.values()))
    fixed = ica_sources.mixing[:, apart] * np.sqrt(ica_sources.powers[apart])

    def filters_for(maps: Array, n_eyes: int) -> Array:
        both = np.c_[maps, fixed]
        sparing = beamformer.filters(
            both, background, sparing=True, unsure=slice(n_eyes)
        )
        plain = beamformer.filters(both, background, sparing=False, unsure=slice(0))
        return np.vstack([sparing[:n_eyes], plain[n_eyes : maps.shape[1]]])

    maps, n_eyes, cost = fixed[:, :0], 0, 0.0
    for name in (name for name in FIELDS if name in choice.members):
        components = sorted(set(choice.members[name]) - whole)
        if name == "eog" and not components:
            continue
        others = replace(choice, members={name: components}, user_included={})
        found = FIELDS[name](ica_sources, others.target(ica_sources, name))
        found = found - ica_sources.mixing[:, apart] @ (
            ica_sources.unmixing[apart] @ found
        )
        for index, field in enumerate(found.T[: int(_MOST_SHARE * len(background))]):
            if maps.shape[1] + len(whole) >= most:
                break
            trial, is_eye = np.c_[maps, field], name == "eog"
            taken = trial @ filters_for(trial, n_eyes + is_eye)
            more = np.sum(taken @ covariance * taken) - cost
            if (is_eye and not index) or more < _WORTH[name] * field @ field:
                maps, n_eyes, cost = trial, n_eyes + is_eye, cost + more
            elif not is_eye:
                break
    filters = filters_for(maps, n_eyes) if maps.size else maps.T
    maps = np.c_[maps, ica_sources.mixing[:, sorted(whole)]]
    filters = np.vstack([filters, ica_sources.unmixing[sorted(whole)]])
    # A topography outside the span of the data would add a dimension to the output.
    maps = maps - recording.null_space @ (recording.null_space.T @ maps)
    if abs(np.linalg.det(gains := filters @ maps)) > 0.5:
        filters = np.linalg.solve(gains, filters)
    kept = ica_sources.mixing[:, sorted(set(apart) - whole)]
    if maps.size:
        filters = _without_growth(recording, maps, kept, filters, covariance, patched)
    # Offsets stay as they are. Data without any get the plain product.
    offsets = recording.offsets / recording.units
    return Projection(maps, filters, -filters @ offsets * (np.median(abs(offsets)) < 1))


def _without_growth(
    recording: Recording,
    maps: Array,
    kept: Array,
    filters: Array,
    covariance: Array,
    patched: bool,
) -> Array:
    """Change the filters as little as will keep every second from growing.

    An orthogonal projection, with the filters ``A⁺``, makes nothing larger. The filters are
    ``A⁺ + Z``, where ``Z`` spares the brain. It becomes ``Z C (C + H)⁻¹``, for the covariances
    ``C`` of the data and ``H`` of the seconds that grew, both without their part along ``A``.
    """
    samples, units = recording.samples, recording.units[:, None]
    sizes = recording.units / recording.statistics.median_scale[
        np.isin(recording.statistics.samples.picks, recording.picks)
    ].clip(1e-300)
    both = np.c_[maps, kept]
    inverse = np.linalg.pinv(sizes[:, None] * both) * sizes
    orthogonal, rest = inverse[: maps.shape[1]], np.eye(len(maps)) - both @ inverse
    sparing, calm = (
        filters - orthogonal,
        loaded(rest @ covariance @ rest.T, FIXED_MISMATCH),
    )

    def given(span: slice) -> Array:
        block = (
            recording.interpolations.interpolated(samples, span)
            if patched
            else samples.read(span)
        )
        return block - recording.offsets[:, None]

    def cleaned(span: slice) -> Array:
        block = given(span)
        return block - units * maps @ (filters @ (block / units))

    amplified, harmful = louder_under(samples, given), np.zeros_like(calm)
    for weight in _HARM_WEIGHTS:
        if not (spans := amplified(cleaned)):
            return filters
        for block in (block for span in spans for block in samples.blocks(span)):
            part = rest @ np.nan_to_num(given(block) / units, posinf=0, neginf=0)
            gram = gram_matrix(part - part.mean(axis=1, keepdims=True))
            harmful += (
                weight / len(spans) * safe_divide(np.trace(calm), np.trace(gram)) * gram
            )
        filters = orthogonal + sparing @ np.linalg.solve(calm + harmful, calm).T @ rest
    return orthogonal if amplified(cleaned) else filters


def _background(ica_sources: ICASources, choice: ComponentSelection) -> Array:
    """Return a covariance in which each band counts alike, as the matrix meets them all.

    The moments of the eyes count less, or the filters would learn to cancel them.
    """
    recording, bands = ica_sources.recording, []
    samples, stretches = excerpt(
        recording.good_segments, round(_SECONDS * recording.sfreq)
    )
    eyes = ica_sources.band(samples)[choice.members.get("eog", [])]
    power = smooth(eyes**2, stretches, _EVENT_SECONDS * recording.sfreq)
    weights = 1 / safe_divide(power, np.median(power, axis=1, keepdims=True)).max(
        0, initial=1
    )
    for edges in pairwise(_EDGES_HZ):
        if edges[0] < 0.4 * recording.sfreq:
            band = recording.filtered(
                recording.without_line_noise[:, samples], *edges, stretches
            )
            bands.append(gram_matrix(band, weights / weights.sum()))
    sizes = np.trace(bands, axis1=1, axis2=2)
    return np.tensordot(
        safe_divide(np.median(sizes), sizes).clip(max=_MOST_RAISED), bands, 1
    )
