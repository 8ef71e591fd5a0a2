"""Fit the weights of the additive models."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import optimize
from scipy.special import expit

from mne_icaplus.artifacts import _model
from mne_icaplus.artifacts._model import Model
from mne_icaplus.artifacts.channel import _features as channel
from mne_icaplus.artifacts.eyes import _models as eyes
from mne_icaplus.artifacts.eyes._verdict import company
from mne_icaplus.artifacts.heart import _features as heart
from mne_icaplus.artifacts.mains import _features as mains
from mne_icaplus.artifacts.muscle import _features as muscle

from ._examples import Examples

# What the recordings lack or cannot settle is set by physiology, and not fitted.
FIXED = {
    # A watch or a stimulator is too regular.
    "beat_variability": {"weight": 7.0, "midpoint": 2.0, "width": 0.4},
    # No QRS is blunt, though a faint one can seem so among large waves.
    "beat_sharpness": {"weight": 2.5, "midpoint": 0.25, "width": 0.7},
    # An athlete's heart at rest is no slower.
    "beat_rate": {"weight": 2.5, "midpoint": 40.0, "width": 0.2},
    # Drowsy blinks are slow too, and sweat is as slow as a gaze.
    "event_sloth_ms": {"weight": 2.5, "midpoint": 135.0, "width": 0.2},
    # A rhythm, or a spike before every event, outweighs a shape like a blink's.
    "event_spike": {"weight": 4.0, "midpoint": 0.07, "width": 0.6},
    "rhythm": {"weight": 3.0, "midpoint": 0.33, "width": 0.25},
    # One event could be anything.
    "lone_event": {"weight": 6.0, "midpoint": 7.0, "width": 0.15},
    # Two events make a kind; any more only tell how long the recording is.
    "n_events": {"weight": 1.0, "midpoint": 2.5, "width": 0.7},
    # The eyes have few dimensions.
    "eye_rank": {"weight": 2.0, "midpoint": 5.5, "width": 0.3},
}
# Real blinks reach further than the training does, and no edge may cut them off.
FIXED_FOR_BLINKS = {
    # A large blink leaks into every dimension.
    "event_crowd": {"weight": 2.5, "midpoint": 5.0, "width": 0.5},
    # One real blink in ten is under 70% like the templates.
    "blink_shape": {"weight": 1.2, "midpoint": 0.75, "width": 0.3},
    # A lab's high-pass sets this.
    "gaze_share": {"weight": 0.8, "midpoint": 0.3, "width": 0.5},
    # A small cap can have a single electrode on the forehead.
    "focality": {"weight": 2.5, "midpoint": 0.8, "width": 0.4},
}
# The trials have pops, but no channel that is noisy throughout, and either must suffice.
CHANNEL_NOISE = {
    "bias": 0.0,
    "terms": {
        "focality": {"weight": 6.0, "midpoint": 0.7, "width": 0.6},
        "kurtosis": {"weight": 1.8, "midpoint": 5.0, "width": 0.5},
        "size": {"weight": 1.8, "midpoint": 3.0, "width": 0.3},
    },
}


def fit(
    model: Model, examples: Iterable[Examples], offsets: np.ndarray | float = 0
) -> dict[str, Any]:
    """Maximise the weighted likelihood, with a pull towards gentle terms of equal weight."""
    examples = [each for each in examples if each.weights.any()]
    labels, weights = (
        np.concatenate([getattr(each, name) for each in examples])
        for name in ("labels", "weights")
    )
    values = np.array(
        [
            term.scaled(
                np.concatenate([each.features[term.feature] for each in examples])
            )
            for term in model.terms
        ]
    )
    is_known = np.isfinite(values)
    signs = np.array([(-1.0) ** term.is_against for term in model.terms])[:, None]
    zeros = np.array(
        [
            term.scaled(term.threshold[1]) if term.threshold else np.nan
            for term in model.terms
        ]
    )[:, None]
    has_zero, zeros = np.isfinite(zeros), np.nan_to_num(zeros)
    sides = [
        [row[known & (labels == side) & (weights > 0)] for side in (0, 1)]
        for row, known in zip(values, is_known, strict=True)
    ]
    centres = np.array(
        [
            np.mean([np.median(each) for each in pair if len(each)] or [0])
            for pair in sides
        ]
    )
    spreads = np.array(
        [
            max(np.std(row[known]), 0.1) if known.any() else 1
            for row, known in zip(values, is_known, strict=True)
        ]
    )
    values = np.nan_to_num(values)
    known_terms = FIXED | (FIXED_FOR_BLINKS if model.name.startswith("blinks") else {})
    fixed = {
        row: known_terms[term.feature]
        for row, term in enumerate(model.terms)
        if term.feature in known_terms
    }
    for row, numbers in fixed.items():
        centres[row], spreads[row] = (
            model.terms[row].scaled(numbers["midpoint"]),
            numbers["width"],
        )
    start = np.r_[-2, np.ones(len(centres)), np.zeros(2 * len(centres))]

    def loss(parameters: np.ndarray) -> tuple[float, np.ndarray]:
        heights, moves, stretches = parameters[1:].reshape(3, -1, 1)
        middles, widths = (
            centres[:, None] + moves * spreads[:, None],
            spreads[:, None] * np.exp(stretches),
        )
        away, zero_away = (
            (values - middles) / widths,
            has_zero * (zeros - middles) / widths,
        )
        rise, base = np.tanh(away), np.tanh(zero_away)
        odds = (
            offsets
            + parameters[0]
            + np.sum(signs * heights * (rise - base) * is_known, axis=0)
        )
        pull = signs * is_known * (weights * (expit(odds) - labels))
        slope, zero_slope = 1 - rise**2, has_zero * (1 - base**2)
        gradient = np.r_[
            np.sum(weights * (expit(odds) - labels)),
            np.sum(pull * (rise - base), axis=1),
            np.sum(
                pull * heights * (zero_slope - slope) * spreads[:, None] / widths,
                axis=1,
            ),
            np.sum(pull * heights * (zero_slope * zero_away - slope * away), axis=1),
        ]
        stiffness, moved = (
            np.r_[0, np.repeat([0.8, 2, 4], len(centres))],
            parameters - start,
        )
        total = (
            weights @ (np.logaddexp(0, odds) - labels * odds) + stiffness @ moved**2 / 2
        )
        return total, gradient + stiffness * moved

    # Every term keeps some weight, so that its threshold still counts; and none is much
    # sharper than its feature's spread, as another lab's values will fall a little aside.
    ranges = np.repeat([(0.3, 8), (-2, 2), (-0.8, 2)], len(centres), axis=0)
    bounds = [(None, None), *map(tuple, ranges)]
    for row, numbers in fixed.items():
        for block, value in enumerate((numbers["weight"], 0, 0)):
            bounds[1 + block * len(centres) + row] = value, value
    best = optimize.minimize(
        loss, start, jac=True, bounds=bounds, options={"ftol": 1e-6}
    ).x
    terms = {}
    for term, centre, spread, (height, move, stretch) in zip(
        model.terms, centres, spreads, best[1:].reshape(3, -1).T, strict=True
    ):
        middle = centre + move * spread
        numbers = {
            "weight": height,
            "midpoint": expit(2 * middle) if term.is_share else np.exp(middle),
            "width": spread * np.exp(stretch),
        }
        terms[term.feature] = {
            name: float(f"{number:.4g}") for name, number in numbers.items()
        }
    return {"bias": round(float(best[0]), 3), "terms": terms}


def train(trials: list[dict[str, Any]]) -> dict[str, Any]:
    """Fit every model, and put each in use for those that build on it."""
    models = _model.fitted_weights()
    for model in (mains.MODEL, muscle.MODEL, heart.TRAIN, heart.LEAD, heart.CARRIER):
        examples = (each[model.name] for each in trials if model.name in each)
        models[model.name] = fit(model, examples)
    models[channel.MODEL.name] = CHANNEL_NOISE
    sources = [x for trial in trials for x in trial["eyes"] if x.weights.any()]
    for own, kinds in (
        (eyes.AIMED, [eyes.AIMED.name]),
        (eyes.PLACED, [eyes.PLACED.name]),
        (eyes.UNPLACED, [eyes.PLACED.name, eyes.UNPLACED.name]),
    ):
        used = [each for each in sources if each.measured.model.name in kinds]
        for kind in own.kinds:
            # Eyes of the other kind are neither for this one nor against it.
            examples = (
                replace(
                    each, weights=each.weights * (~each.labels | (each.kinds == kind))
                )
                for each in used
            )
            models[own.of_kind(kind).name] = fit(own.of_kind(kind), examples)
    odds = [each.measured.model.judge(each.features, {}).log_odds for each in sources]
    examples = (
        Examples(company(each.measured, alone), each.labels, each.weights)
        for each, alone in zip(sources, odds, strict=True)
    )
    models[eyes.COMPANY.name] = fit(eyes.COMPANY, examples, np.concatenate(odds))
    return models
