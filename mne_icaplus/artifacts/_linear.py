"""The removal as one fixed matrix, ``I - A W``."""

from __future__ import annotations

import numpy as np

from .._base import Array
from ..recording import products, ratio
from ._beamformer import Beamformer
from ._choice import Choice
from ._evidence import Evidence
from ._subtraction import Projection
from ._table import FIELDS

# A further map of a class goes if its artifact has this share of the power that its
# filter reads. Blinks and beats add up in an average, and the mains does not.
_WORTH = {"eog": 0.0, "ecg": 0.2, "line_noise": 1.0}
_DRIFT_HZ = 0.1
_MOST_SHARE = 0.5  # of the dimensions: the brain needs the rest


def linear_part(evidence: Evidence, choice: Choice) -> Projection:
    """Gather every class's maps, and find the filters that are 1 on each and 0 on the rest.

    Each map lowers the rank of the data by one.
    """
    view = evidence.view
    # The matrix meets every frequency, so all count, down to those of the drift.
    data = view.filtered(view.mains_free, _DRIFT_HZ, None)
    # Loud moments count less, or the filters would learn to cancel the blinks.
    power = np.einsum("ij,ij->j", data, data)
    weights = view.good * ratio(1, np.maximum(power, np.median(power[view.good])))
    background = products(data, ratio(weights, weights.sum()))
    beamformer = Beamformer(view, background)
    maps: Array = np.empty((len(data), 0))

    n_eyes = 0

    def filters_for(some: Array) -> Array:
        # The heart's field is as broad as the brain's, so no surrogate tells them apart.
        sparing, plain = (
            beamformer.filters(some, background, sparing=each) for each in (True, False)
        )
        return np.vstack([sparing[:n_eyes], plain[n_eyes:]])

    for name in (name for name in FIELDS if name in choice.members):
        components = choice.members[name]
        found = FIELDS[name](evidence, components, choice.insisted[name])
        for index, field in enumerate(found.T):
            row = filters_for(trial := np.c_[maps, field])[-1]
            is_room = trial.shape[1] <= _MOST_SHARE * beamformer.axes.shape[1]
            is_worth = is_room and _WORTH[name] * row @ background @ row < 1
            if not (is_worth or (components and not index)):
                break
            maps, n_eyes = trial, n_eyes + (name == "eog")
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
