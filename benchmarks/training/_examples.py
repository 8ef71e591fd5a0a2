"""Measure a recording as the classifier does, and label what was measured."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from mne_icaplus.artifacts import Evidence
from mne_icaplus.artifacts.eyes._features import Measured, measure
from mne_icaplus.artifacts.eyes._verdict import holders
from mne_icaplus.artifacts.heart import _features as heart
from mne_icaplus.artifacts.heart._search import search
from mne_icaplus.artifacts.mains import _features as mains
from mne_icaplus.artifacts.muscle import _features as muscle
from mne_icaplus.recording import products

from ._real import Judgements
from ._simulated import Mixture

COST_OF_BRAIN = 6  # of taking a brain event, over that of missing an artifact
COST_OF_REAL = 3  # of any mistake on a real recording, over that on a simulated one
# The band where each class lives, and the share of it that makes a component one.
_SHARES = {
    "ecg": (8, 35, 0.2),
    "line_noise": (1, None, 0.3),
    "muscle": (1, None, 0.5),
    "ch_noise": (1, 40, 0.5),
}
_LEAST_FOR_THE_FIRST = {"ecg": 0.0001, "line_noise": 0.08}
_EYES_HZ, _EYES_SHARE, _BRAIN_SHARE = (0.5, 8), 0.4, 0.25
_COST_OF_MAIN_BLINKS = 2
_USUAL_COUNT = 19  # a larger cap has many idle components, which count for less
_LARGE_BEATS = 5  # in deviations; taking smaller false beats does little harm


@dataclass
class Examples:
    """Some items of one recording: their features, their labels and how much each counts."""

    features: dict[str, np.ndarray]
    labels: np.ndarray
    weights: np.ndarray
    measured: Any = None
    kinds: np.ndarray | None = None


def _eye_examples(
    evidence: Evidence, truth: Mixture | Judgements, measured: Measured
) -> Examples:
    """Label sources, and weigh them by what a mistake costs."""
    filters = measured.filters
    seen = evidence.once(_covariance) @ filters.T
    powers = np.sum(filters.T * seen, axis=0)
    maps = seen / powers * evidence.scales[:, None]
    if isinstance(truth, Mixture):
        share, brain, blinks = (
            truth.shares(filters, kind, *_EYES_HZ)
            for kind in ("eog", "brain", "blinks")
        )
        labels, is_blink = (
            (share >= _EYES_SHARE) & (share > 2 * brain),
            blinks > share / 2,
        )
        # Where much is eyes but not most, either answer does little harm.
        costs = np.where(~labels & (share > _EYES_SHARE / 2), 0.3, 1)
        costs = np.where(~labels & (brain > _BRAIN_SHARE), COST_OF_BRAIN, costs)
    else:
        said = truth.eyes(filters, maps)
        labels, is_blink = said["blinks"] | said["looks"], said["blinks"]
        costs = COST_OF_REAL * np.where(
            said["event"], COST_OF_BRAIN, labels | said["other"]
        )
    sizes = np.mean(maps**2, axis=0) * powers
    weights = np.maximum(min(1, _USUAL_COUNT / len(sizes)), np.minimum(10 * sizes, 1))
    weights *= costs * (1 + np.minimum(sizes, 2)) / 2
    if (blinks := labels & is_blink).any():  # missing the main blinks leaves them all
        weights[np.argmax(blinks * sizes)] *= _COST_OF_MAIN_BLINKS
    kinds = np.where(is_blink, "blinks", "looks")
    return Examples(measured.features, labels, weights, measured, kinds)


def _covariance(evidence: Evidence) -> np.ndarray:
    view = evidence.view
    return products(view.filtered(view.mains_free, 0.5, 40)) / view.good.sum()


def component_labels(evidence: Evidence, truth: Mixture) -> dict[str, np.ndarray]:
    """Label by the shares. A thinly spread heart or line labels the component with most."""
    labels = {}
    for kind, (low, high, least) in _SHARES.items():
        shares = truth.shares(evidence.unmixing, kind, low, high)
        labels[kind] = shares >= least
        labels[kind][shares.argmax()] |= shares.max() >= _LEAST_FOR_THE_FIRST.get(
            kind, 1
        )
    return labels


def eye_labels(evidence: Evidence, truth: Mixture) -> np.ndarray:
    """Return which components are the eyes, or hold a slow source that is."""
    labels = _eye_examples(evidence, truth, evidence.once(measure)).labels
    for group, held in evidence.once(holders):
        labels[held[_eye_examples(evidence, truth, group).labels]] = True
    return labels


def train_examples(evidence: Evidence, truth: Mixture | Judgements) -> Examples:
    """Label each train of beats as the heart or not."""
    trains, features = evidence.once(heart.measure_trains)
    kept = evidence.once(search).samples
    said = np.array([truth.is_heart(kept[each.samples], each) for each in trains])
    is_large = np.array([each.height > _LARGE_BEATS for each in trains], bool)
    usual = 1 if isinstance(truth, Mixture) else COST_OF_REAL
    weights = np.where((said == 0) & is_large, COST_OF_BRAIN, usual)
    return Examples(features, said == 1, weights * np.isfinite(said))


def examples_of(evidence: Evidence, truth: Mixture | Judgements) -> dict[str, Any]:
    """Measure and label one recording, for every model that its truth can teach."""
    groups = evidence.once(measure), *(group for group, _ in evidence.once(holders))
    trains = train_examples(evidence, truth)
    found = {
        "eyes": [_eye_examples(evidence, truth, each) for each in groups],
        (heart.LEAD if evidence.once(search).by_ecg else heart.TRAIN).name: trains,
    }
    if not isinstance(truth, Mixture):
        return found
    labels = component_labels(evidence, truth)
    even = np.full(evidence.n_components, min(1, _USUAL_COUNT / evidence.n_components))
    found[muscle.MODEL.name] = Examples(
        muscle.measure(evidence), labels["muscle"], even
    )
    if evidence.view.mains.lines:
        features = mains.measure(evidence)
        found[mains.MODEL.name] = Examples(features, labels["line_noise"], even)
    if trains.labels.any():
        beats = evidence.once(heart.measure_trains)[0][trains.labels.argmax()]
        features = heart.carrier_features(evidence, beats)
        # Whichever shows a true heart best is its carrier, however faint it is.
        carries = features["beat_lead"] == 1
        carries |= truth.shares(evidence.unmixing, "ecg", 8, 35) >= _SHARES["ecg"][2]
        found[heart.CARRIER.name] = Examples(features, carries, np.ones(len(even)))
    return found
