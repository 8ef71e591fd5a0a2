"""The removal as one fixed matrix, ``I - A W``."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from .._base import Array
from ..recording import excerpt, products, ratio, smooth
from ._beamformer import Beamformer
from ._choice import Choice
from ._evidence import Evidence
from ._subtraction import Projection
from ._table import FIELDS

# A further map of a class goes if its artifact has this share of the power that its
# filter reads. Blinks and beats add up in an average, and the mains does not.
_WORTH = {"eog": 0.2, "ecg": 0.2, "line_noise": 1.0}
_EDGES_HZ = (0.1, 1, 4, 8, 16, 40)  # the drift, and the EEG's own bands
_MOST_RAISED = 4  # a band that a filter has emptied stays small
_SECONDS, _EVENT_SECONDS = 300, 0.6  # enough for a covariance; the length of a blink
_MOST_SHARE = 0.5  # of the dimensions: the brain needs the rest


def linear_part(evidence: Evidence, choice: Choice) -> Projection:
    """Gather every class's maps, and find the filters that are 1 on each and 0 on the rest.

    Each map lowers the rank of the data by one.
    """
    view, background = evidence.view, _background(evidence, choice)
    covariance = products(evidence.channels) / view.good.sum()
    beamformer = Beamformer(view, background)
    maps: Array = np.empty((len(background), 0))

    n_eyes = n_hearts = 0

    def filters_for(some: Array) -> Array:
        # The heart's field is as broad as the brain's, so no surrogate tells them apart.
        eyes, others = slice(n_eyes), slice(n_eyes, n_eyes + n_hearts)
        sparing = beamformer.filters(some, background, sparing=True, unsure=eyes)
        plain = beamformer.filters(some, background, sparing=False, unsure=others)
        return np.vstack([sparing[:n_eyes], plain[n_eyes:]])

    for name in (name for name in FIELDS if name in choice.members):
        components = choice.members[name]
        found = FIELDS[name](evidence, components, choice.insisted[name])
        for index, field in enumerate(found.T):
            row = filters_for(trial := np.c_[maps, field])[-1]
            is_room = trial.shape[1] <= _MOST_SHARE * beamformer.axes.shape[1]
            is_worth = is_room and _WORTH[name] * row @ covariance @ row < 1
            if not (is_worth or (components and not index)):
                break
            maps, n_eyes = trial, n_eyes + (name == "eog")
            n_hearts += name == "ecg"
    filters = filters_for(maps) if maps.size else maps.T
    # What a person flagged or kept is taken or left as the ICA has it.
    whole = [i for name in choice.members.keys() - FIELDS for i in choice.members[name]]
    whole += [
        i for name in ("ecg", "line_noise") for i in choice.insisted.get(name, ())
    ]
    fixed = sorted({*whole, *(i for each in choice.kept.values() for i in each)})
    maps = maps - evidence.mixing[:, fixed] @ (evidence.unmixing[fixed] @ maps)
    maps = np.c_[maps, evidence.mixing[:, whole]]
    filters = np.vstack([filters, evidence.unmixing[whole]])
    # Offsets stay as they are. Data without any get the plain product.
    offsets = view.offsets / view.units
    return Projection(maps, filters, -filters @ offsets * (np.median(abs(offsets)) < 1))


def _background(evidence: Evidence, choice: Choice) -> Array:
    """Return a covariance in which each band counts alike, as the matrix meets them all.

    The moments of the eyes count less, or the filters would learn to cancel them.
    """
    view, bands = evidence.view, []
    samples, stretches = excerpt(view.stretches, round(_SECONDS * view.sfreq))
    eyes = evidence.band(samples)[choice.members.get("eog", [])]
    power = smooth(eyes**2, stretches, _EVENT_SECONDS * view.sfreq)
    weights = 1 / ratio(power, np.median(power, axis=1, keepdims=True)).max(
        0, initial=1
    )
    for edges in pairwise(_EDGES_HZ):
        if edges[0] < 0.4 * view.sfreq:
            band = view.filtered(view.mains_free[:, samples], *edges, stretches)
            bands.append(products(band, weights / weights.sum()))
    sizes = np.trace(bands, axis1=1, axis2=2)
    return np.tensordot(ratio(np.median(sizes), sizes).clip(max=_MOST_RAISED), bands, 1)
