"""Label the candidates that the detectors measure, and fit the logistic regressions."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.linear_model import LogisticRegression

from mne_icaplus.artifacts import ICASources, channel_noise, line_noise, muscle
from mne_icaplus.artifacts._detection import LogisticModel
from mne_icaplus.artifacts.cardiac import _detector as cardiac
from mne_icaplus.artifacts.cardiac._beats import search
from mne_icaplus.artifacts.ocular import _detector as ocular

from ._cases import Mixture, RealLabels

#: What a mistake costs, beside one miss of a simulated artifact.
COST_OF_REAL, COST_OF_BRAIN, COST_OF_OTHER = 3, 2, 0.5
_COST_OF_GAZE = 3  # a false blink costs some moments, and a false gaze a whole band
_LARGE = 5  # times the background: taking a smaller source by mistake does less harm
# The band where a class lives, and the share of it that makes a component one.
_SHARES = {"line_noise": (1, None, 0.3), "muscle": (1, None, 0.5)}
_LEAST_LINE = 0.08  # the share that labels the component with most line noise
_TYPICAL_N_COMPONENTS = (
    19  # a larger cap has many idle components, which count for less
)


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


def _eyes(ica_sources: ICASources, truth: Mixture | RealLabels) -> dict[str, Examples]:
    _, candidates, features = ica_sources.once(ocular.measure)
    labelled, found = truth.eyes(candidates), {}
    costs = np.where(
        labelled["brain"], COST_OF_BRAIN, COST_OF_OTHER * labelled["other"]
    )
    for model, size in ((ocular.BLINKS, "event_size"), (ocular.MOVEMENTS, "swing")):
        rows = features[model.name]
        severity = np.clip([row[size] / _LARGE for row in rows], 0, 1) ** 2
        severity *= _COST_OF_GAZE if model is ocular.MOVEMENTS else 1
        found[model.name] = _examples(
            rows, labelled[model.name], costs * severity, truth.lab
        )
    return found


def _heart(ica_sources: ICASources, truth: Mixture | RealLabels) -> dict[str, Examples]:
    samples, found = ica_sources.once(search).samples, {}
    for model in (cardiac.SCALP, cardiac.LEAD):
        if own := [
            each for each in ica_sources.once(cardiac.measure) if each[0] is model
        ]:
            _, trains, rows = zip(*own, strict=True)
            labelled = np.array([truth.is_heart(samples[x.samples], x) for x in trains])
            is_large = np.array([each.height > _LARGE for each in trains])
            costs = np.where(is_large, COST_OF_BRAIN, COST_OF_OTHER) * (labelled == 0)
            found[model.name] = _examples(list(rows), labelled == 1, costs, truth.lab)
    return found


def _unrelated_leads(ica_sources: ICASources) -> Examples | None:
    """Reverse each ECG lead's beats in time, which makes them someone else's."""
    found = ica_sources.once(search)
    rows = []
    for model, beats, features in ica_sources.once(cardiac.measure):
        if model is cardiac.LEAD:
            reversed_ = (len(found.samples) - 1 - beats.samples)[::-1]
            rows.append(features | cardiac.lead_features(ica_sources, reversed_))
    labels = np.zeros(len(rows), bool)
    return _examples(rows, labels, np.ones(len(rows))) if rows else None


def examples_of(
    ica_sources: ICASources, truth: Mixture | RealLabels
) -> dict[str, list[Examples]]:
    """Measure and label one recording, for every model that its truth can teach."""
    found = {
        name: [each]
        for name, each in (
            _eyes(ica_sources, truth) | _heart(ica_sources, truth)
        ).items()
    }
    if strangers := _unrelated_leads(ica_sources):
        found[cardiac.LEAD.name].append(strangers)
    if isinstance(truth, Mixture):
        even = np.full(
            ica_sources.n_components,
            min(1, _TYPICAL_N_COMPONENTS / ica_sources.n_components),
        )
        for kind, module in (("muscle", muscle), ("line_noise", line_noise)):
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


CaseExamples = dict[str, list[Examples]]  # by the name of the model
MODELS = (
    ocular.BLINKS,
    ocular.MOVEMENTS,
    cardiac.SCALP,
    cardiac.LEAD,
    line_noise.MODEL,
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
_COLUMNS = {"blinks": (ocular.BLINKS,), "hearts": (cardiac.SCALP, cardiac.LEAD)}
_FALSE = {
    "false eyes": (ocular.BLINKS, ocular.MOVEMENTS),
    "false hearts": _COLUMNS["hearts"],
}


def _design(model: LogisticModel, examples: list[Examples]) -> np.ndarray:
    """Return two columns for each fitted term: ``r x``, and ``r - 1`` for its intercept."""
    rows = []
    for each in examples:
        pairs = [t.regressors(each.features) for t in model.terms if t.weight is None]
        rows.append(
            np.array([[r * x, r - 1] for x, r in pairs]).reshape(-1, len(each.labels))
        )
    return np.hstack(rows).T


def fit(model: LogisticModel, recordings: Iterable[CaseExamples]) -> dict[str, Any]:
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


def train(recordings: list[CaseExamples]) -> dict[str, Any]:
    """Return the weights of every model, by its name."""
    fitted = {model.name: fit(model, recordings) for model in MODELS}
    return fitted | {channel_noise.MODEL.name: _CHANNEL_NOISE}


def outcomes(found: CaseExamples, weights: dict[str, Any]) -> dict[str, bool]:
    """Tell what some weights make of a case, for each question that its labels can answer."""
    labelled = {}
    for question, models in (_COLUMNS | _FALSE).items():
        flags = [
            (model.log_odds(each.features, weights[model.name]) >= 0)[
                (each.labels == (question in _COLUMNS)) & (each.weights > 0)
            ]
            for model in models
            for each in found.get(model.name, ())[:1]
        ]
        if any(map(len, flags)):
            labelled[question] = any(each.any() for each in flags)
    return labelled


def by_lab(trials: list[CaseExamples], cases: dict[str, CaseExamples]) -> str:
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
