"""Fit the logistic regressions, and test them on labs that they have not seen."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
from sklearn.linear_model import LogisticRegression

from mne_icaplus.artifacts import channel
from mne_icaplus.artifacts._model import Logistic
from mne_icaplus.artifacts.eyes import _detector as eyes
from mne_icaplus.artifacts.heart import _detector as heart
from mne_icaplus.artifacts.mains import _detector as mains
from mne_icaplus.artifacts.muscle import _detector as muscle

from ._examples import Examples

RawOrEpochs = dict[str, list[Examples]]  # by the name of the model
MODELS = (
    eyes.BLINKS,
    eyes.MOVEMENTS,
    heart.SCALP,
    heart.LEAD,
    mains.MODEL,
    muscle.MODEL,
)
# The trials have pops, but no channel that is noisy throughout, and either must suffice.
_CHANNEL_NOISE = {
    "bias": -3,
    "focality": [5, 0],
    "kurtosis": [1.8, 0],
    "size": [1.8, 0],
}
_ENOUGH_CASES, _MOST_GAIN = 12, 4
_COLUMNS = {"blinks": (eyes.BLINKS,), "hearts": (heart.SCALP, heart.LEAD)}
_FALSE = {
    "false eyes": (eyes.BLINKS, eyes.MOVEMENTS),
    "false hearts": _COLUMNS["hearts"],
}


def _design(model: Logistic, examples: list[Examples]) -> np.ndarray:
    """Return two columns for each fitted term: ``r x``, and ``r - 1`` for its intercept."""
    rows = []
    for each in examples:
        pairs = [t.regressors(each.features) for t in model.terms if t.weight is None]
        rows.append(
            np.array([[r * x, r - 1] for x, r in pairs]).reshape(-1, len(each.labels))
        )
    return np.hstack(rows).T


def fit(model: Logistic, recordings: Iterable[RawOrEpochs]) -> dict[str, Any]:
    """Return one model's weights, as ``weights.json`` holds them."""
    examples = [each for found in recordings for each in found.get(model.name, ())]
    labels = np.concatenate([each.labels for each in examples])
    # A lab with few recordings is as likely to be the next user's as one with many.
    counts = Counter(each.lab for each in examples if each.labels.any())
    gains = {
        lab: np.clip(_ENOUGH_CASES / n, 1, _MOST_GAIN) for lab, n in counts.items()
    }
    weights = np.concatenate(
        [
            each.weights * np.where(each.labels, gains.get(each.lab, 1), 1)
            for each in examples
        ]
    )
    fitted = LogisticRegression(solver="newton-cholesky")
    fitted.fit(_design(model, examples), labels, weights)
    pairs = fitted.coef_.reshape(-1, 2).round(3)
    names = [term.feature for term in model.terms if term.weight is None]
    bias = round(float(fitted.intercept_[0] - pairs[:, 1].sum()), 3)
    return {"bias": bias, **dict(zip(names, pairs.tolist(), strict=True))}


def train(recordings: list[RawOrEpochs]) -> dict[str, Any]:
    """Return the weights of every model, by its name."""
    fitted = {model.name: fit(model, recordings) for model in MODELS}
    return fitted | {channel.MODEL.name: _CHANNEL_NOISE}


def outcomes(found: RawOrEpochs, weights: dict[str, Any]) -> dict[str, bool]:
    """Tell what some weights make of a case, for each question that its labels can answer."""
    said = {}
    for question, models in (_COLUMNS | _FALSE).items():
        flags = [
            (model.log_odds(each.features, weights[model.name]) >= 0)[
                (each.labels == (question in _COLUMNS)) & (each.weights > 0)
            ]
            for model in models
            for each in found.get(model.name, ())[:1]
        ]
        if any(map(len, flags)):
            said[question] = any(each.any() for each in flags)
    return said


def by_lab(trials: list[RawOrEpochs], cases: dict[str, RawOrEpochs]) -> str:
    """Return a table of what each lab gets from weights that were fitted without it."""
    # The lab's own epochs are those of the same lab as its continuous recordings.
    labs = {name: name.split("/")[0].removesuffix("_ica") for name in cases}
    counts: Counter = Counter()
    wrong, questions = [], [*_COLUMNS, *_FALSE]
    for lab in dict.fromkeys(labs.values()):
        weights = train(trials + [x for name, x in cases.items() if labs[name] != lab])
        for name in (name for name in cases if labs[name] == lab):
            for question, is_so in outcomes(cases[name], weights).items():
                counts.update((group, question, is_so) for group in (lab, "all"))
                if is_so == (question in _FALSE):
                    wrong.append(f"{name}: {'' if is_so else 'missed '}{question}")
    lines = [
        f"| lab | {' | '.join(questions)} |",
        "|" + " --- |" * (1 + len(questions)),
    ]
    for lab in (*dict.fromkeys(labs.values()), "all"):
        pairs = (
            (counts[lab, each, True], counts[lab, each, False]) for each in questions
        )
        lines.append(f"| {lab} | {' | '.join(f'{y} of {y + n}' for y, n in pairs)} |")
    return "\n".join([*lines, "", *wrong])
