"""The score of a detection: a logistic regression on a few features."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._base import Array

Thresholds = Mapping[str, float]
Features = Mapping[str, Any]  # a number each, or an array with one for each item

WEIGHTS_FILE = Path(__file__).with_name("weights.json")
# The log-odds for each e-fold by which a feature falls short of a user's threshold. The
# first is enough to rule out a detection that was certain.
_REQUIRED_SLOPE, _OPTIONAL_SLOPE = 8, 2
_KNEE = 4  # a feature of twice its threshold has all but no shortfall
_TINY = 1e-3


def _transformed(values: Array | float, is_share: bool) -> Array:
    """Return the log-odds of a share, and the logarithm of anything else."""
    return np.log(values) - np.log(1 - values) if is_share else np.log(values)


@dataclass(frozen=True)
class Term:
    """One feature of a regression.

    It is clipped to the range in which it tells anything, so that no feature can outvote
    all the others, and that range is mapped to -1..1 on a logarithmic scale.
    """

    feature: str
    text: str  # with one format field, for the value
    low: float
    high: float
    is_share: bool = False
    is_against: bool = False  # a high value speaks against the class
    reliability: str = ""  # a feature from 0 to 1: how much this one can tell
    weight: float | None = None  # set by physiology, where no recording has the case

    def regressors(self, features: Features) -> tuple[Array, Array]:
        """Return the scaled value, and its reliability: 0 where it is NaN."""
        values = np.clip(features[self.feature], self.low, self.high)
        at, low, high = (
            _transformed(each, self.is_share) for each in (values, self.low, self.high)
        )
        scaled = (2 * at - low - high) / (high - low) * (-1) ** self.is_against
        reliability = features[self.reliability] if self.reliability else 1.0
        return np.nan_to_num(scaled), np.nan_to_num(np.isfinite(scaled) * reliability)


class Threshold(NamedTuple):
    """A value that a user can ask of a feature, by its name in ``THRESHOLDS``."""

    name: str
    feature: str
    default: float
    is_share: bool = False
    is_required: bool = True  # raising it can rule a detection out

    def log_odds(self, features: Features, limits: Thresholds) -> Array:
        """Return the change of the log-odds, which is 0 at the default."""
        limit, most = limits.get(self.name, self.default), np.inf
        is_strict = self.is_required and limit > self.default
        if self.is_share:
            most = 1 - _TINY
        value, usual, asked = (
            _transformed(np.clip(each, _TINY**2, most), self.is_share)
            for each in (features[self.feature], self.default, limit)
        )
        asked += _REQUIRED_SLOPE * (self.is_share and limit >= 1)  # no share reaches it
        with np.errstate(invalid="ignore"):
            before, now = (np.logaddexp(0, _KNEE * (t - value)) for t in (usual, asked))
        slope = _REQUIRED_SLOPE if is_strict else _OPTIONAL_SLOPE
        return np.nan_to_num(slope * (before - now) / _KNEE)


@cache
def fitted_weights() -> dict[str, Any]:
    """Return the weights of every regression, by its name."""
    return json.loads(WEIGHTS_FILE.read_text(encoding="utf-8"))["models"]


@dataclass(frozen=True)
class Logistic:
    """The log-odds ``bias + sum(r (w x + b))`` of one kind of detection.

    Each term has a scaled feature ``x``, its reliability ``r``, a weight ``w``, and an
    intercept ``b`` that counts only as far as the feature could be measured.
    """

    name: str
    terms: Sequence[Term]
    thresholds: Sequence[Threshold] = ()

    def _weights(self, term: Term, fitted: Mapping[str, Any]) -> Sequence[float]:
        # A weight that physiology has set can only object.
        return (
            fitted[term.feature] if term.weight is None else (term.weight, -term.weight)
        )

    def log_odds(
        self, features: Features, fitted: Mapping[str, Any] | None = None
    ) -> Array:
        """Return the log-odds at the default thresholds, by the shipped weights or others."""
        fitted = fitted or fitted_weights()[self.name]
        total = fitted["bias"]
        for term in self.terms:
            scaled, reliability = term.regressors(features)
            weight, intercept = self._weights(term, fitted)
            total = total + reliability * (weight * scaled + intercept)
        return total

    def deciding(self, features: Features, is_for: bool, count: int) -> list[str]:
        """Put in words the terms that weigh most for one detection, or most against it."""
        ranked = []
        for term in self.terms:
            scaled, reliability = term.regressors(features)
            margin = 1 + scaled if is_for else 1 - scaled
            if reliability and not (is_for and (term.is_against or term.weight)):
                size = (
                    reliability
                    * self._weights(term, fitted_weights()[self.name])[0]
                    * margin
                )
                ranked.append((-size, term.text.format(features[term.feature])))
        ranked = sorted(ranked)[:count]
        return [text for rank, (size, text) in enumerate(ranked) if size or not rank]


def defaults_of(*thresholds: Threshold) -> dict[str, float]:
    """Return the default of each threshold, by its name."""
    return {each.name: each.default for each in thresholds}
