"""Measure a recording as the detectors do, and label what was measured."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mne_icaplus.artifacts import ICASources
from mne_icaplus.artifacts.eyes import _detector as eyes
from mne_icaplus.artifacts.heart import _detector as heart
from mne_icaplus.artifacts.heart._search import search
from mne_icaplus.artifacts.mains import _detector as mains
from mne_icaplus.artifacts.muscle import _detector as muscle

from ._real import Judgements
from ._simulated import Mixture

#: What a mistake costs, beside one miss of a simulated artifact.
COST_OF_REAL, COST_OF_BRAIN, COST_OF_OTHER = 3, 2, 0.5
_COST_OF_GAZE = 3  # a false blink costs some moments, and a false gaze a whole band
_LARGE = 5  # times the background: taking a smaller source by mistake does less harm
# The band where a class lives, and the share of it that makes a component one.
_SHARES = {"line_noise": (1, None, 0.3), "muscle": (1, None, 0.5)}
_LEAST_LINE = 0.08  # the share that labels the component with most line noise
_USUAL_COUNT = 19  # a larger cap has many idle components, which count for less


@dataclass
class Examples:
    """Some candidates of one recording. One without a label has the weight 0."""

    features: dict[str, np.ndarray]
    labels: np.ndarray
    weights: np.ndarray
    lab: str = ""  # of a real recording


def _examples(
    rows: list[dict], labels: np.ndarray, costs: np.ndarray, lab: str = ""
) -> Examples:
    """Let a recording's true candidates share one weight, since one of them is enough."""
    weights = np.where(labels, 1 / max(1, np.sum(labels)), costs)
    features = {name: np.array([row[name] for row in rows], float) for name in rows[0]}
    return Examples(features, labels, weights * (COST_OF_REAL if lab else 1), lab)


def _eyes(ica_sources: ICASources, truth: Mixture | Judgements) -> dict[str, Examples]:
    _, candidates, features = ica_sources.once(eyes.measure)
    said, found = truth.eyes(candidates), {}
    costs = np.where(said["brain"], COST_OF_BRAIN, COST_OF_OTHER * said["other"])
    for model, size in ((eyes.BLINKS, "event_size"), (eyes.MOVEMENTS, "swing")):
        rows = features[model.name]
        harm = np.clip([row[size] / _LARGE for row in rows], 0, 1) ** 2
        harm *= _COST_OF_GAZE if model is eyes.MOVEMENTS else 1
        found[model.name] = _examples(rows, said[model.name], costs * harm, truth.lab)
    return found


def _heart(ica_sources: ICASources, truth: Mixture | Judgements) -> dict[str, Examples]:
    kept, found = ica_sources.once(search).samples, {}
    for model in (heart.SCALP, heart.LEAD):
        if own := [
            each for each in ica_sources.once(heart.measure) if each[0] is model
        ]:
            _, trains, rows = zip(*own, strict=True)
            said = np.array([truth.is_heart(kept[x.samples], x) for x in trains])
            is_large = np.array([each.height > _LARGE for each in trains])
            costs = np.where(is_large, COST_OF_BRAIN, COST_OF_OTHER) * (said == 0)
            found[model.name] = _examples(list(rows), said == 1, costs, truth.lab)
    return found


def _strangers_leads(ica_sources: ICASources) -> Examples | None:
    """Reverse each ECG lead's beats in time, which makes them someone else's."""
    found = ica_sources.once(search)
    rows = []
    for model, beats, features in ica_sources.once(heart.measure):
        if model is heart.LEAD:
            reversed_ = (len(found.samples) - 1 - beats.samples)[::-1]
            rows.append(features | heart.lead_features(ica_sources, reversed_))
    labels = np.zeros(len(rows), bool)
    return _examples(rows, labels, np.ones(len(rows))) if rows else None


def examples_of(
    ica_sources: ICASources, truth: Mixture | Judgements
) -> dict[str, list[Examples]]:
    """Measure and label one recording, for every model that its truth can teach."""
    found = {
        name: [each]
        for name, each in (
            _eyes(ica_sources, truth) | _heart(ica_sources, truth)
        ).items()
    }
    if strangers := _strangers_leads(ica_sources):
        found[heart.LEAD.name].append(strangers)
    if isinstance(truth, Mixture):
        even = np.full(
            ica_sources.n_components, min(1, _USUAL_COUNT / ica_sources.n_components)
        )
        for kind, module in (("muscle", muscle), ("line_noise", mains)):
            low, high, least = _SHARES[kind]
            shares = truth.shares(ica_sources.unmixing, kind, low, high)
            labels = shares >= least
            if kind == "line_noise":
                labels |= shares >= max(shares.max(), _LEAST_LINE)
            if kind == "muscle" or ica_sources.recording.line_noise.lines:
                found[module.MODEL.name] = [
                    Examples(module.measure(ica_sources), labels, even)
                ]
    return found
