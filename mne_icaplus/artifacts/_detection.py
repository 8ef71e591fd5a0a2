"""A candidate artifact, from its detection to the decision on it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.special import expit, logit

from .._base import Array
from ._model import Features, Logistic, Threshold, Thresholds

# From this score to 1 less it, the decision is a close call.
CLOSE_CALL = 0.2
#: The score from which an artifact is removed, for each choice of ``close_calls``.
CUTOFFS = {"keep": 1 - CLOSE_CALL, "decide": 0.5, "remove": CLOSE_CALL}
_SOME = 0.2  # of a component's power
_CERTAIN = 16.0  # in log-odds
_STEEPNESS = 6  # so that few components are close calls only for how much they carry


@dataclass(frozen=True, eq=False)
class Carriers:
    """How an artifact is spread over the components."""

    main: int  # the one that holds most of it, which is flagged however little that is
    shares: Array  # of each one's power that is the artifact
    enough: float = 1.0  # the share from which another one is flagged too; 1 for none
    features: Features = field(default_factory=dict)
    thresholds: Sequence[Threshold] = ()

    def log_odds(self, limits: Thresholds, detection: float) -> Array:
        """Return each component's log-odds, which never exceed those of the detection."""
        odds = _STEEPNESS * (logit(self.shares.clip(1e-3, 0.999)) - logit(self.enough))
        odds[self.main] = _CERTAIN
        shift = sum(t.log_odds(self.features, limits) for t in self.thresholds)
        return np.minimum(odds + shift, detection + np.minimum(shift, 0))


@dataclass(frozen=True, eq=False)
class Detection:
    """One candidate artifact. It ends as removed, or as kept for a reason."""

    title: str  # such as "Blinks"
    model: Logistic
    features: Features
    default_log_odds: float  # of the model, which scores all its candidates at once
    carriers: Carriers
    summary: str = ""  # what is said of it first, such as a heart's rate
    # In samples of the working copy. A weight is how well an event fits the others, from
    # 0 to 1, and is negative for an event of the opposite sign.
    events: Array = field(default_factory=lambda: np.empty(0))
    weights: Array = field(default_factory=lambda: np.empty(0))
    spatial_filter: Array = field(default_factory=lambda: np.empty(0))
    pattern: Array = field(default_factory=lambda: np.empty(0))  # over the channels
    caveat: str = ""  # why its removal may be incomplete
    is_confirmed: bool = False  # by a reference channel, so no threshold rules it out

    @property
    def name(self) -> str:
        """Its title, for the middle of a sentence."""
        return self.title[0].lower() + self.title[1:]

    @property
    def score(self) -> float:
        """The probability that it is the artifact, at the default thresholds."""
        return float(expit(self.default_log_odds))

    def log_odds(self, limits: Thresholds) -> float:
        """Return the log-odds that it is the artifact, at a user's thresholds."""
        return self.default_log_odds + sum(
            float(each.log_odds(self.features, limits))
            for each in self.model.thresholds
            if limits.get(each.name, each.default) != each.default
            and not (self.is_confirmed and each.is_required)
        )

    def component_scores(self, limits: Thresholds) -> Array:
        """Return its score for the components that carry it, and less for the others."""
        return expit(self.carriers.log_odds(limits, self.log_odds(limits)))

    def reason(self, is_for: bool) -> str:
        """Say what speaks most for it, or most against it."""
        terms = self.model.deciding(self.features, is_for, 3 if is_for else 2)
        if not is_for:
            return " and ".join(terms)
        return ", ".join([*dict.fromkeys(filter(None, [self.summary, *terms]))][:3])


@dataclass(frozen=True, eq=False)
class Findings:
    """All that one class's detector found, the likeliest first."""

    detections: list[Detection]
    features: Features  # of each component, for ``ComponentLabels.features``

    def of_components(self, components: list[int], cutoff: float) -> list[Detection]:
        """Return the detections that go with these components.

        They are those that reach the cutoff. A component that carries none of those was
        flagged by a person, or on other data, and brings its own likeliest detection.
        """
        own = [each for each in self.detections if each.carriers.main in components]
        # Labels from other data, such as a person's joined runs, may name a lesser carrier.
        chosen = [
            each
            for each in self.detections
            if each.score >= cutoff
            and (each in own or each.carriers.shares[components].max() > _SOME)
        ]
        carried = [each.component_scores({}) >= cutoff for each in chosen]
        for index in components:
            if not any(each[index] for each in carried):
                chosen += [each for each in own if each.carriers.main == index][:1]
        return chosen


def per_component(
    titles: Sequence[str],
    model: Logistic,
    features: Features,
    shares: Array | float = 0.0,
) -> list[Detection]:
    """Return a detection for each component, of an artifact that is that component."""
    odds = model.log_odds(features)
    return [
        Detection(
            title,
            model,
            {name: values[index] for name, values in features.items()},
            float(odds[index]),
            Carriers(index, shares * (np.arange(len(titles)) == index)),
        )
        for index, title in enumerate(titles)
    ]


@dataclass(frozen=True, eq=False)
class Target:
    """What one class is to remove."""

    components: list[int]
    user_included: list[int]  # those of them that a person flagged against their score
    detections: list[Detection]

    def without(self, components: list[int]) -> Target:
        """Return the same, less some components and their detections."""
        return Target(
            [index for index in self.components if index not in components],
            [index for index in self.user_included if index not in components],
            [each for each in self.detections if each.carriers.main not in components],
        )
