"""Candidate artifacts, and the logistic regressions that score them.

A detector returns a ``Detection`` for each candidate. Its score is the probability that
it is the artifact. The components that contain it get that score, and so their label.
"""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from .._base import Array

Thresholds = Mapping[str, float]
Features = Mapping[str, Any]  # by name: a number, or an array (n_candidates,)

WEIGHTS_FILE = Path(__file__).with_name("weights.json")
# A score between CLOSE_CALL and 1 - CLOSE_CALL is a close call.
CLOSE_CALL = 0.2
#: The score from which an artifact is removed, for each value of ``close_calls``.
CUTOFFS = {"keep": 1 - CLOSE_CALL, "decide": 0.5, "remove": CLOSE_CALL}
# A heart, line noise or muscle component that the user removes is subtracted whole if its
# model explains less than this share of it. Otherwise the decision would have no effect.
MIN_EXPLAINED = 0.1


def _log_scale(values: Array | float, is_share: bool) -> Array:
    """Return the logit of a share, and the logarithm of any other feature."""
    return np.log(values) - np.log(1 - values) if is_share else np.log(values)


@dataclass(frozen=True)
class Term:
    """One feature of a logistic regression.

    The feature is clipped to ``low..high``, so that it cannot outweigh all the others.
    That range is mapped to -1..1 on a logarithmic scale.
    """

    feature: str
    low: float
    high: float
    is_share: bool = False
    is_against: bool = False  # a high value is evidence against the artifact
    reliability: str = ""  # names a feature from 0 to 1 that weights this one
    weight: float | None = None  # fixed by physiology, for lack of training examples

    def regressors(self, features: Features) -> tuple[Array, Array]:
        """Return the scaled feature and its reliability, which is 0 where it is NaN."""
        values = np.clip(features[self.feature], self.low, self.high)
        at, low, high = (
            _log_scale(each, self.is_share) for each in (values, self.low, self.high)
        )
        scaled = (2 * at - low - high) / (high - low) * (-1) ** self.is_against
        reliability = features[self.reliability] if self.reliability else 1.0
        return np.nan_to_num(scaled), np.nan_to_num(np.isfinite(scaled) * reliability)


class Wording(NamedTuple):
    """The clauses of a reason, by feature. Each may have a format field for the value."""

    evidence_for: Mapping[str, str]
    evidence_against: Mapping[str, str]


class Threshold(NamedTuple):
    """A minimum for a feature, which the user can change by its name in ``THRESHOLDS``."""

    name: str
    feature: str
    default: float
    is_share: bool = False
    is_required: bool = True  # raising it can reject a detection that was certain

    def log_odds(self, features: Features, thresholds: Thresholds) -> Array:
        """Return the change in the log-odds that the user's threshold causes.

        For a feature ``x`` and a threshold ``t``, both on a logarithmic scale, the
        shortfall is ``softplus(4 (t - x)) / 4``. The log-odds fall by 2 for each unit of
        shortfall beyond that at the default, or by 8 if a required threshold was raised.
        """
        threshold = thresholds.get(self.name, self.default)
        upper = 0.999 if self.is_share else np.inf
        value, default, given = (
            _log_scale(np.clip(each, 1e-6, upper), self.is_share)
            for each in (features[self.feature], self.default, threshold)
        )
        given += 8 * (self.is_share and threshold >= 1)  # no share can reach it
        with np.errstate(invalid="ignore"):
            before, now = (np.logaddexp(0, 4 * (t - value)) for t in (default, given))
        slope = 8 if self.is_required and threshold > self.default else 2
        return np.nan_to_num(slope * (before - now) / 4)


@cache
def fitted_weights() -> dict[str, Any]:
    """Return the trained weights of every logistic model, by its name."""
    return json.loads(WEIGHTS_FILE.read_text(encoding="utf-8"))["models"]


@dataclass(frozen=True)
class LogisticModel:
    """The decision function ``bias + sum(r (w x + b))`` of one kind of detection.

    Each term has a scaled feature ``x``, its reliability ``r``, a weight ``w`` and an
    intercept ``b``. A feature that could not be measured has ``r = 0``.
    """

    name: str
    wording: Wording
    terms: Sequence[Term]
    thresholds: Sequence[Threshold] = ()

    def _weights(self, term: Term, fitted: Mapping[str, Any]) -> Sequence[float]:
        # A fixed weight can only lower the score: w (x - 1) is at most 0.
        return (
            fitted[term.feature] if term.weight is None else (term.weight, -term.weight)
        )

    def log_odds(
        self, features: Features, fitted: Mapping[str, Any] | None = None
    ) -> Array:
        """Return the log-odds at the default thresholds; ``fitted`` replaces the weights."""
        fitted = fitted or fitted_weights()[self.name]
        total = fitted["bias"]
        for term in self.terms:
            scaled, reliability = term.regressors(features)
            weight, intercept = self._weights(term, fitted)
            total = total + reliability * (weight * scaled + intercept)
        return total

    def explain(self, features: Features, is_for: bool) -> list[str]:
        """Return the main evidence for or against one detection, the strongest first."""
        clauses = self.wording.evidence_for if is_for else self.wording.evidence_against
        effects: Counter = Counter()
        for term in self.terms:
            scaled, reliability = term.regressors(features)
            if term.feature in clauses and reliability and (scaled > 0 or not is_for):
                weight = self._weights(term, fitted_weights()[self.name])[0]
                margin = 1 + scaled if is_for else 1 - scaled
                effects[term.feature] += reliability * weight * margin
        return [
            clauses[name].format(features[name])
            for name, effect in effects.most_common()
            if effect >= max(effects.values()) / 3
        ]


@dataclass(frozen=True, eq=False)
class ComponentShares:
    """How one artifact is distributed over the ICA components."""

    main: int  # the component with most of it, which always gets the detection's score
    shares: Array  # (n_components,): the share of each one's power that is the artifact
    min_share: float = 1.0  # from which another component gets the label too
    features: Features = field(default_factory=dict)
    thresholds: Sequence[Threshold] = ()

    def log_odds(self, thresholds: Thresholds, detection: float) -> Array:
        """Return each component's log-odds, given those of the detection as their limit."""
        # The slope is steep, so that few components are close calls only by their share.
        odds = 6 * (logit(self.shares.clip(1e-3, 0.999)) - logit(self.min_share))
        odds[self.main] = 16.0  # certain
        shift = sum(t.log_odds(self.features, thresholds) for t in self.thresholds)
        return np.minimum(odds + shift, detection + np.minimum(shift, 0))


@dataclass(frozen=True, eq=False)
class Detection:
    """One candidate artifact, such as a recording's blinks or its heartbeat.

    Attributes
    ----------
    title : str
        What it is, as in "Blinks".
    model : LogisticModel
        The model that scores it.
    features : dict
        The model's input.
    default_log_odds : float
        The model's output, at the default thresholds.
    component_shares : ComponentShares
        The components that contain it.
    summary : str
        The first clause of its reason, such as the heart rate.
    events : ndarray, shape (n_events,)
        Its peaks, in samples of the working copy.
    weights : ndarray, shape (n_events,)
        How well each event matches the others, from 0 to 1. It is negative for an event
        of the opposite sign.
    spatial_filter, pattern : ndarray, shape (n_channels,)
        The filter that extracts its time course, and its topography. Only for the eyes.
    caveat : str
        Why its removal may be incomplete.
    is_confirmed : bool
        An EOG channel confirms it, so the required thresholds do not apply.
    """

    title: str
    model: LogisticModel
    features: Features
    default_log_odds: float
    component_shares: ComponentShares
    summary: str = ""
    events: Array = field(default_factory=lambda: np.empty(0))
    weights: Array = field(default_factory=lambda: np.empty(0))
    spatial_filter: Array = field(default_factory=lambda: np.empty(0))
    pattern: Array = field(default_factory=lambda: np.empty(0))
    caveat: str = ""
    is_confirmed: bool = False

    @property
    def name(self) -> str:
        """Its title, for the middle of a sentence."""
        return self.title[0].lower() + self.title[1:]

    @property
    def score(self) -> float:
        """The probability that it is the artifact, at the default thresholds."""
        return float(expit(self.default_log_odds))

    def log_odds(self, thresholds: Thresholds) -> float:
        """Return the log-odds that it is the artifact, at a user's thresholds."""
        return self.default_log_odds + sum(
            float(each.log_odds(self.features, thresholds))
            for each in self.model.thresholds
            if thresholds.get(each.name, each.default) != each.default
            and not (self.is_confirmed and each.is_required)
        )

    def component_scores(self, thresholds: Thresholds) -> Array:
        """Return each component's probability of containing it, ``(n_components,)``."""
        return expit(
            self.component_shares.log_odds(thresholds, self.log_odds(thresholds))
        )

    def reason(self, is_for: bool) -> str:
        """Return the strongest evidence for it or against it, as part of a sentence."""
        clauses = self.model.explain(self.features, is_for)
        if not is_for:
            return ", and ".join(clauses[:2])
        clauses = [*filter(None, [self.summary, *clauses])]
        return "; ".join(clauses[:3]) or f"its score is {self.score:.2f}"


@dataclass(frozen=True, eq=False)
class DetectorOutput:
    """The detections of one class, the likeliest first."""

    detections: list[Detection]
    features: Features  # (n_components,) each, for ``ComponentLabels.features``

    def of_components(self, components: list[int], cutoff: float) -> list[Detection]:
        """Return the detections to remove when these components are removed.

        These are the detections that reach the cutoff and lie in the components. A
        component that has none was selected by the user, or on other data, and
        contributes its likeliest detection.
        """
        own = [
            each for each in self.detections if each.component_shares.main in components
        ]
        # Labels from other data, such as joined runs, may name a component that is not
        # the main one. It counts if the detection is a fifth of its power.
        chosen = [
            each
            for each in self.detections
            if each.score >= cutoff
            and (each in own or each.component_shares.shares[components].max() > 0.2)
        ]
        carried = [each.component_scores({}) >= cutoff for each in chosen]
        for index in components:
            if not any(each[index] for each in carried):
                chosen += [each for each in own if each.component_shares.main == index][
                    :1
                ]
        return chosen


def per_component(
    titles: Sequence[str],
    model: LogisticModel,
    features: Features,
    shares: Array | float = 0.0,
) -> list[Detection]:
    """Return one detection for each component, from ``(n_components,)`` features."""
    odds = model.log_odds(features)
    return [
        Detection(
            title,
            model,
            {name: values[index] for name, values in features.items()},
            float(odds[index]),
            ComponentShares(index, shares * (np.arange(len(titles)) == index)),
        )
        for index, title in enumerate(titles)
    ]


@dataclass(frozen=True, eq=False)
class Target:
    """The components and detections that one class is to remove."""

    components: list[int]
    user_included: list[int]  # those that the user selected in spite of a low score
    detections: list[Detection]

    def without(self, components: list[int]) -> Target:
        """Return a copy without some components and their detections."""
        return Target(
            [index for index in self.components if index not in components],
            [index for index in self.user_included if index not in components],
            [
                each
                for each in self.detections
                if each.component_shares.main not in components
            ],
        )
