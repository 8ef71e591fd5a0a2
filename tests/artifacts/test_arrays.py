"""The functions of arrays beneath the removal, against closed forms and known truths."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_icaplus.artifacts._filters import lcmv, robust_capon, wiener_estimate
from mne_icaplus.artifacts.cardiac._beats import (
    Beats,
    matched_filter,
    periodicity,
    track_beats,
)
from mne_icaplus.artifacts.ocular._features import discharge_probability, rhythmicity
from mne_icaplus.artifacts.ocular._model import BLINK_LAGS, fit_blink_residual, lagged
from mne_icaplus.recording import band_pass

SFREQ = 200.0


def bumps(times, centres, width):
    return np.exp(-(((times[:, None] - centres) / width) ** 2) / 2).sum(axis=1)


def test_lcmv_is_the_generalised_least_squares_estimator():
    rng = np.random.default_rng(0)
    root, patterns = rng.standard_normal((6, 6)), rng.standard_normal((6, 2))
    filters = lcmv(patterns, root @ root.T)
    assert_allclose(filters @ patterns, np.eye(2), atol=1e-9)
    whitener = np.linalg.inv(root)
    assert_allclose(filters, np.linalg.pinv(whitener @ patterns) @ whitener, atol=1e-9)


def test_robust_capon_tolerates_a_steering_error():
    rng = np.random.default_rng(0)
    true, other, error = (x - x.mean() for x in rng.standard_normal((3, 20)))
    covariance = 100 * np.outer(true, true) + 100 * np.outer(other, other) + np.eye(20)
    weights = robust_capon(covariance, np.arange(20), true + 0.2 * error)
    assert 100 * (weights @ true) ** 2 > 0.9 * weights @ covariance @ weights
    assert abs(weights.sum()) < 1e-9


def test_the_wiener_estimate_is_the_closed_form():
    outputs, variances = np.array([[2.0, -1.0]]), np.array([[3.0, 0.0]])
    assert_allclose(wiener_estimate(outputs, variances, np.eye(2))[0], [[1.5, 0]])
    # The second output has no source, and shows the noise that the first shares.
    noise = np.array([[1, 0.5], [0.5, 1]])
    estimate, distance = wiener_estimate(outputs, variances, noise)
    assert_allclose(estimate, [[2.5 * 3 / 3.75, 0]])
    assert_allclose(
        distance, outputs[0] @ np.linalg.solve(noise + np.diag([3, 0]), outputs[0]) / 2
    )


def faint_beats(height, seed=0):
    rng, times = np.random.default_rng(seed), np.arange(0, 120, 1 / SFREQ)
    beats = np.cumsum(0.8 + 0.04 * np.sin(np.arange(147)))
    noise = band_pass(
        rng.standard_normal(len(times)), [slice(0, len(times))], SFREQ, 8, 35
    )
    return height * bumps(times, beats, 0.01) + noise / noise.std(), beats


def test_the_tracker_recovers_beats_that_noise_hides():
    match, truth = faint_beats(3)
    beats = Beats(np.empty(0, int), match, 75, 1, 3)
    is_tall = np.interp(truth * SFREQ, range(len(match)), match) > 3
    found = track_beats(beats, [slice(0, len(match))], SFREQ) / SFREQ
    assert (
        np.mean(abs(truth[:, None] - found).min(axis=1) < 0.02)
        > 0.8
        > is_tall.mean() + 0.2
    )
    assert len(found) == pytest.approx(len(truth), rel=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_periodicity_tells_faint_beats_from_noise_and_from_a_rhythm(seed):
    match, noise = faint_beats(2.5, seed)[0], faint_beats(0, seed)[0]
    whole = [slice(0, len(match))]
    score, period, _ = periodicity(match, whole, SFREQ)
    assert score > 3 and period == pytest.approx(0.8, rel=0.05)
    flicker = noise + 1.5 * np.sin(2 * np.pi * 10 * np.arange(len(noise)) / SFREQ)
    assert max(periodicity(each, whole, SFREQ)[0] for each in (noise, flicker)) < 2


def test_the_matched_filter_is_the_mean_beat():
    rng = np.random.default_rng(0)
    beat = rng.standard_normal((8, 2)) @ rng.standard_normal((2, 25))
    filters, shapes = matched_filter(beat + rng.standard_normal((400, 8, 25)))
    assert_allclose(filters.T @ shapes / 400, beat, atol=0.15)


def test_the_blink_residual_recovers_its_filter_and_not_the_noise():
    rng, rate = np.random.default_rng(0), 64
    times = np.arange(0, 200, 1 / rate)
    source = bumps(times, np.cumsum(rng.uniform(2, 5, 50)), 0.07)
    blinks = lagged(source, rate, np.arange(len(times)))
    noise = rng.standard_normal((5, len(times)))
    truth = np.outer([8, -4, 0, 2, 0], blinks[np.argmin(abs(BLINK_LAGS - 0.1))])
    patterns, kernels = fit_blink_residual(truth + noise, blinks, np.eye(5), rate)
    assert np.sum((patterns @ kernels @ blinks - truth) ** 2) < 0.02 * np.sum(truth**2)
    patterns, kernels = fit_blink_residual(noise, blinks, np.eye(5), rate)
    assert np.sum((patterns @ kernels @ blinks) ** 2) < 1e-3 * np.sum(noise**2)


def test_a_rhythm_does_not_reach_across_the_ends_of_epochs():
    times = np.arange(0, 24, 1 / SFREQ)
    peaks = np.arange(120, len(times), 240)
    source = bumps(times, times[peaks], 0.06)
    epochs = [slice(at, at + 240) for at in range(0, len(times), 240)]
    assert np.median(rhythmicity(source, peaks, [slice(0, len(times))], SFREQ)) > 0.9
    assert rhythmicity(source, peaks, epochs, SFREQ).max() < 0.05


def test_a_discharge_and_a_rhythm_are_told_from_the_blinks_between_them():
    times = np.arange(0, 30, 1 / SFREQ)
    source = 20 * bumps(times, [3, 9, 15], 0.07) + 40 * bumps(times, [8.85], 0.008)
    source += 20 * np.sin(2 * np.pi * 2 * times) * (abs(times - 24) < 3)
    source += np.random.default_rng(0).standard_normal(len(times))
    whole = [slice(0, len(times))]
    slow, fast = (band_pass(source, whole, SFREQ, *hz) for hz in ((1, 8), (12, 30)))
    found = np.interp(
        [3, 9, 15, 24], times, discharge_probability(slow, fast, whole, SFREQ)
    )
    assert_allclose(found, [0, 1, 0, 1], atol=0.1)
