"""Evidence that adds up: log-odds as a sum of monotone terms, one for each feature."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import expit

from .._base import Array

Thresholds = Mapping[str, float]
Features = Mapping[str, Array]

WEIGHTS_FILE = Path(__file__).with_name("weights.json")
# The log-odds lost for each e-fold by which a raised requirement is missed.
_INSISTENCE = 8


@dataclass(frozen=True)
class Term:
    """A feature that speaks for a class as it rises, or against it.

    Its part of the log-odds is a tanh of the feature's logarithm, or of its log-odds
    if it is a share. It is 0 at the threshold, and where the feature is NaN.
    """

    feature: str
    text: str  # with one format field, for the value; a percentage makes it a share
    threshold: tuple[str, float] | None = None  # its name and its default
    is_against: bool = False
    is_required: bool = True  # so that raising its threshold can rule a component out
    is_optional: bool = False  # many of the class lack it, so its lack is no reason
    least: float = 0.003  # smaller values are all alike

    @property
    def is_share(self) -> bool:
        """Whether the feature lies from 0 to 1."""
        return "%}" in self.text

    def scaled(self, values: Array | float) -> Array:
        """Return values on the scale of the tanh."""
        if not self.is_share:
            return np.log(np.clip(values, self.least, 1e12))
        shares = np.clip(values, self.least, 1 - 1e-3)
        return np.log(shares / (1 - shares)) / 2

    def log_odds(
        self, values: Array, weights: Mapping[str, float], limits: Thresholds
    ) -> Array:
        """Return the term. Another threshold slides it along the feature."""
        at, middle = self.scaled(values), self.scaled(weights["midpoint"])
        zero = middle
        if self.threshold:
            zero = self.scaled(self.threshold[1])
            at = at + zero - self.scaled(limits.get(*self.threshold))
        rise, base = (
            np.tanh((each - middle) / weights["width"]) for each in (at, zero)
        )
        return np.nan_to_num(
            (-1) ** self.is_against * weights["weight"] * (rise - base)
        )

    def shortfall(self, values: Array, limits: Thresholds) -> Array:
        """Return the log-odds that a user's stricter requirement costs."""
        if not (self.is_required and self.threshold):
            return np.zeros(len(values))
        limit = limits.get(*self.threshold)
        missed = self.scaled(limit) - np.maximum(
            self.scaled(values), self.scaled(self.threshold[1])
        )
        missed += 10 * (self.is_share and limit >= 1)  # no share can reach it
        return _INSISTENCE * np.nan_to_num(missed).clip(0)


@cache
def fitted_weights() -> dict[str, Any]:
    """Return the weights of every model, by its name."""
    return json.loads(WEIGHTS_FILE.read_text(encoding="utf-8"))["models"]


@dataclass(frozen=True)
class Model:
    """Some terms, and the name of their weights."""

    name: str
    terms: Sequence[Term]

    def judge(
        self, features: Features, limits: Thresholds, waived: Array | bool = False
    ) -> Judgement:
        """Add up the terms. Where it is ``waived``, no requirement is insisted on."""
        weights = fitted_weights()[self.name]
        parts = [
            term.log_odds(
                features[term.feature], weights["terms"][term.feature], limits
            )
            - term.shortfall(features[term.feature], limits) * np.logical_not(waived)
            for term in self.terms
        ]
        return Judgement(self.terms, features, np.array(parts), weights["bias"])


@dataclass(frozen=True)
class Either:
    """A class of several kinds, which weigh the same terms each in its own way."""

    name: str
    kinds: Sequence[str]
    terms: Sequence[Term]

    def of_kind(self, kind: str) -> Model:
        """Return the model of one kind."""
        return Model(f"{kind}, {self.name}", self.terms)

    def judge(
        self, features: Features, limits: Thresholds, waived: Array | bool = False
    ) -> Judgement:
        """Judge each item as the kind that it is most like."""
        every = [
            self.of_kind(kind).judge(features, limits, waived) for kind in self.kinds
        ]
        best = np.argmax([each.log_odds for each in every], axis=0)
        parts = np.choose(best, [each.parts for each in every])
        return Judgement(
            self.terms, features, parts, np.choose(best, [each.bias for each in every])
        )


@dataclass(frozen=True)
class Judgement:
    """What each term makes of each item, as ``(n_terms, n_items)`` log-odds."""

    terms: Sequence[Term]
    features: Features
    parts: Array
    bias: Array | float

    @property
    def log_odds(self) -> Array:
        """The sum for each item."""
        return self.bias + self.parts.sum(axis=0)

    @property
    def probabilities(self) -> Array:
        """The same, from 0 to 1."""
        return expit(self.log_odds)

    def __add__(self, other: Judgement) -> Judgement:
        parts = np.vstack([self.parts, other.parts])
        features = {**self.features, **other.features}
        return Judgement(
            [*self.terms, *other.terms], features, parts, self.bias + other.bias
        )

    def words(self, feature: str, index: int) -> str:
        """Put one feature of an item in words."""
        text = next(term.text for term in self.terms if term.feature == feature)
        return text.format(self.features[feature][index])

    def deciding(self, index: int, is_for: bool, count: int = 3) -> list[str]:
        """Put in words the terms that weigh most for an item, or most against it."""
        if is_for:  # what sets it apart from the others, and no mere lack of objections
            weights = self.parts[:, index] - np.percentile(self.parts, 25, axis=1) * (
                self.parts.shape[1] > 3
            )
            weights = weights * [not term.is_against for term in self.terms]
        else:
            weights = np.maximum(self.parts.max(axis=1), 0) - self.parts[:, index]
            weights = weights * [not term.is_optional for term in self.terms]
        ranked = [
            (weights[row], term.text.format(value))
            for row in np.argsort(-weights, kind="stable")
            if np.isfinite(
                value := self.features[(term := self.terms[row]).feature][index]
            )
        ]
        return [
            text
            for rank, (weight, text) in enumerate(ranked[:count])
            if weight > 0 or not rank
        ]


@dataclass(frozen=True)
class Verdict:
    """What one class makes of the components."""

    probabilities: Array
    features: Features
    # Given a component and whether it is flagged, the terms that decided.
    deciding: Callable[[int, bool], list[str]]
    titles: Mapping[int, str] = field(default_factory=dict)  # if not the class's own
    indirect: Sequence[int] = ()  # components that only hold a part of the artifact


def thresholds_of(*models: Model | Either) -> dict[str, float]:
    """Return the default thresholds of some models, by name."""
    return dict(
        term.threshold for model in models for term in model.terms if term.threshold
    )
