"""Weigh the evidence for the eyes, and name the components that hold them."""

from __future__ import annotations

import numpy as np

from ..._base import Array
from ...recording import excerpt, products, ratio
from .._evidence import Evidence
from .._model import Judgement, Thresholds, Verdict
from ._course import BLINK_HZ, FEWEST_EVENTS
from ._features import EXCERPT_SECONDS, Measured, measure
from ._models import COMPANY, THRESHOLDS
from ._sources import measure_slow

_BLINK_LIKE, _GLANCE_LIKE = 0.8, 0.5  # shapes that are plain enough to be named


def company(measured: Measured, alone: Array) -> dict[str, Array]:
    """Measure each source against the likeliest one, given the log-odds of each alone.

    The lids and the eyeballs move out of step, so a blink can fill several components;
    but the eyes have few dimensions, so it cannot fill many.
    """
    features, during = measured.features, np.ones(len(alone))
    blinks = (alone > 0) & (features["n_events"] >= FEWEST_EVENTS)
    if blinks.any():
        lead = np.argmax(blinks * features["swing"])
        during = np.where(np.arange(len(alone)) == lead, 1, measured.during[lead])
    order = np.argsort(-alone - np.log(during.clip(1)), kind="stable")
    return {"during_blinks": during, "eye_rank": 1.0 + np.argsort(order)}


def judge(measured: Measured, limits: Thresholds) -> Judgement:
    """Weigh each source by itself, and then in the company of the others."""
    model, features = measured.model, measured.features
    limit = limits.get("eog_correlation", THRESHOLDS["eog_correlation"])
    own = model.judge(features, limits, features["eog_correlation"] >= limit)
    # The company is judged at the default thresholds, so that each moves a score one way.
    others = company(measured, model.judge(features, {}).log_odds)
    return own + COMPANY.judge(others, limits)


def holders(evidence: Evidence) -> list[tuple[Measured, Array]]:
    """Return each group of slow sources, and the component that holds most of each."""
    view = evidence.view
    samples, stretches = excerpt(view.stretches, round(EXCERPT_SECONDS * view.sfreq))
    slow = view.filtered(evidence.channels[:, samples], None, BLINK_HZ / 2, stretches)
    seen = evidence.unmixing @ products(slow)
    powers = np.sum(seen * evidence.unmixing, axis=1).clip(0)
    # One that is mostly mains or muscle holds little, however well its slow part agrees.
    weights = ratio((powers * np.sum(evidence.maps**2, axis=0)) ** 0.25, powers)
    return [
        (group, np.argmax(weights * (group.filters @ seen.T) ** 2, axis=1))
        for group in evidence.once(measure_slow)
    ]


def slow_eyes(evidence: Evidence) -> list[tuple[int, Array]]:
    """Return the holder and the filter of each slow source that is the eyes."""
    return [
        (int(held[index]), group.filters[index])
        for group, held in evidence.once(holders)
        for index in np.flatnonzero(judge(group, {}).probabilities >= 0.5)
    ]


def _title(judged: Judgement, row: int) -> str:
    value = {name: values[row] for name, values in judged.features.items()}
    is_blink = value["blink_shape"] > _BLINK_LIKE
    is_glance = value["glance_shape"] > _GLANCE_LIKE and not is_blink
    if is_glance or value["sideways"] > THRESHOLDS["eog_sideways"]:
        return "Eye movements"
    return "Blinks" if is_blink else "Eye activity"


def assess(evidence: Evidence, limits: Thresholds) -> Verdict:
    """Judge each component by itself, or by a slow source of which it holds the most."""
    own = judge(evidence.once(measure), limits)
    odds, cases = own.probabilities, [(own, i) for i in range(evidence.n_components)]
    for group, held in evidence.once(holders):
        judged = judge(group, limits)
        for source, holder in enumerate(held):
            # Its own figures are the ones in the table, so they speak if they agree.
            if odds[holder] < min(judged.probabilities[source], 0.5):
                cases[holder] = judged, source
            odds[holder] = max(odds[holder], judged.probabilities[source])

    titles = {index: _title(*case) for index, case in enumerate(cases)}

    def deciding(index: int, is_flagged: bool) -> list[str]:
        judged, row = cases[index]
        terms = judged.deciding(row, is_flagged)
        if is_flagged and titles[index] == "Blinks":
            terms = [judged.words("blink_shape", row), *terms]
        first, *rest = list(dict.fromkeys(terms))[:3]
        return [first if judged is own else f"the slow source in it has {first}", *rest]

    features = {name: x for name, x in own.features.items() if name != "focality"}
    indirect = [index for index, case in enumerate(cases) if case[0] is not own]
    return Verdict(odds, features, deciding, titles, indirect)
