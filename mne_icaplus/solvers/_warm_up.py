"""The warm-up of a search: preconditioned momentum steps, which choose the optimum.

L-BFGS divides differences of gradients by one another, and a line search makes discrete
choices. On the many saddle points of real data, both amplify rounding errors until these
decide which local optimum is found. The warm-up has neither. With the relative gradient G
and the approximate Hessian H, it takes the steps

    D = -α H⁻¹ G,    S ← β S + D + γ (D - D_previous),    W ← exp(S) W.

At first γ = β, which is Nesterov's (1983) method. Once the strong sources have settled,
α rises and γ falls towards Polyak's (1964) heavy ball, which is stable with longer steps.
The coefficients follow a fixed schedule, so each step is continuous in the data.

The loss is evaluated at a quantised copy of W, whose products are exact, and the passes
sum in a fixed order. So G has the same bits on any processor.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from .._base import Array
from ._lbfgs import LONGEST_STEP, Point
from ._linalg import largest, quantise
from ._problem import Monitor

#: The steps over which the Hessian's regularisation falls to its final value.
REGULARISATION_STEPS = 48
#: No loose tolerance ends a fit sooner, so that its end does not depend on a last digit.
FEWEST_STEPS = 64


class _Schedule(NamedTuple):
    rate: float  # α
    momentum: float  # the most that β reaches
    lambda_min: float  # the least that H's eigenvalues are raised to
    step_tol: float  # in radians: with steps this short, L-BFGS finds the same optimum


# The eigenvalues of H⁻¹ times the true Hessian reach about 2.1. A step is stable while
# that, times α (1 + 2γ), is under 2 (1 + β).
_NESTEROV = _Schedule(0.55, 0.96, 0.0, 7e-4)
_HEAVY_BALL = _Schedule(1.43, 0.9, 0.0, 1e-3)
# Longer steps amplify the noise of minibatches, and L-BFGS is quicker at their end.
_MINIBATCH = _Schedule(0.5, 0.95, 0.015, 6e-3)
_TRANSITION_STEPS = 32  # from Nesterov's method to the heavy ball
# Sources that burst together have larger eigenvalues, and oscillate. A component whose
# successive steps have a cosine below the first number loses up to the second as a share
# of its α. Otherwise it regains the third.
_OSCILLATION_COSINE, _GAIN_DECAY, _GAIN_RECOVERY, _MIN_GAIN = -0.3, 0.15, 0.003, 0.1
_OUTLIER_STEP = 4  # times the median squared step
_MOMENTUM_LAG = 4  # β is k / (k + lag) at step k
_FIRST_LAMBDA_MIN = 0.1  # far from an optimum, H's small eigenvalues mislead
_MAX_ANGLE = 0.3  # in radians, that the gradient may ask of one component
_CYCLE = 8  # steps in which every minibatch is read
_PEAK_DECAY = 0.8  # of the longest recent step, or a saddle would pass for an optimum
_LOSS_ROUNDING = 1e-6
_MAX_STEPS = 1000


class MinibatchObjective(Protocol):
    """A loss whose gradient can be estimated from minibatches."""

    lambda_min: float
    #: The number of minibatches, of which a step reads one. It may be halved.
    n_batches: int

    def evaluate(self, matrix: Array, *, curvature: bool) -> Point:
        """Return a point: exact with ``curvature``, and otherwise from one minibatch."""

    def move(self, matrix: Array, step: Array) -> Array:
        """Return the matrix after a relative step."""


def warm_up(
    objective: MinibatchObjective,
    matrix: Array,
    monitor: Monitor,
    *,
    tol: float,
    last_iteration: int,
    fewest_steps: int,
    is_settled: Callable[[int, Array], bool],
) -> Array:
    """Take momentum steps until they are short, or the gradient is within ``tol``.

    ``is_settled`` gets each step's index and matrix, and can end the warm-up sooner.
    """
    lambda_min, velocity = objective.lambda_min, np.zeros_like(matrix)
    gains, newton = np.ones(len(matrix)), velocity
    latest: deque[tuple[Array, Array]] = deque(maxlen=_CYCLE)  # steps and velocities
    step_size, loss, next_refresh = 0.0, np.inf, 0
    monitor.fewest_iterations = monitor.n_iter + fewest_steps
    for index in range(_MAX_STEPS):
        schedule = _schedule_at(index, objective.n_batches)
        if is_refresh := index == next_refresh:
            first, last = np.maximum(
                [_FIRST_LAMBDA_MIN, schedule.lambda_min], lambda_min
            )
            progress = min(1.0, index / REGULARISATION_STEPS)
            objective.lambda_min = first ** (1 - progress) * last**progress
            if index and objective.n_batches > 1:
                steps, velocities = map(np.array, zip(*latest, strict=True))
                matrix = objective.move(matrix, _step_to_trend(steps))
                velocity = velocities.mean(axis=0)
        point = objective.evaluate(quantise(matrix), curvature=is_refresh)
        share = 1.0 if is_refresh else 1 / objective.n_batches
        monitor.record(point.gradient_norm, share)
        if point.precondition is not None:
            if point.loss > loss + _LOSS_ROUNDING:  # the minibatches are too noisy
                objective.n_batches = max(1, objective.n_batches // 2)
            precondition, loss = point.precondition, point.loss
            next_refresh += _refresh_interval(index, objective.n_batches)

        previous, newton = newton, precondition(point.gradient)
        step_size = max(largest(newton), largest(velocity), _PEAK_DECAY * step_size)
        is_within = point.gradient_norm <= tol and index >= fewest_steps
        is_done = share == 1 and (is_within or step_size <= schedule.step_tol)
        if is_done or monitor.n_iter >= last_iteration or is_settled(index, matrix):
            break
        gains = _damp_gains(gains, previous, newton, is_noisy=objective.n_batches > 1)
        descent = (
            -schedule.rate * np.minimum.outer(gains, gains) * _limit_angles(newton)
        )
        momentum = min(index / (index + _MOMENTUM_LAG), schedule.momentum)
        velocity = momentum * velocity + descent
        step = momentum * velocity + descent
        if schedule.rate > _NESTEROV.rate:  # lower γ, to keep α (1 + 2γ) as it was
            gamma = (
                _NESTEROV.rate / schedule.rate * (1 + 2 * _NESTEROV.momentum) - 1
            ) / 2
            step = velocity + gamma / momentum * (step - velocity)
        step /= max(1.0, largest(step) / LONGEST_STEP)
        latest.append((step, velocity))
        # The start's last digits differ between processors, so they are dropped.
        matrix = objective.move(matrix if index else point.matrix, step)
        monitor.n_iter += 1
    return matrix


def _schedule_at(index: int, n_batches: int) -> _Schedule:
    if n_batches > 1:
        return _MINIBATCH
    share = min(max((index - FEWEST_STEPS) / _TRANSITION_STEPS, 0), 1)
    pairs = zip(_NESTEROV, _HEAVY_BALL, strict=True)
    return _Schedule(*(early + share * (late - early) for early, late in pairs))


def _refresh_interval(index: int, n_batches: int) -> int:
    """Return the steps until the next Hessian, which changes fast at first."""
    if n_batches > 1:
        return _CYCLE * (
            1 + (index >= 2 * _CYCLE) + (index >= 2 * REGULARISATION_STEPS)
        )
    return _CYCLE // 2 if index < FEWEST_STEPS else 2 * _CYCLE


def _step_to_trend(steps: Array) -> Array:
    """Return the step onto the straight line through a whole cycle of steps.

    Taking the minibatches in turn adds a periodic error to the path. If the exact
    gradient were taken at its peak, every estimate of the next cycle would repeat it.
    """
    ages = np.arange(len(steps))[::-1]
    return ((ages - ages.mean())[:, None, None] * steps).mean(axis=0)


def _damp_gains(gains: Array, previous: Array, step: Array, *, is_noisy: bool) -> Array:
    """Return each component's share of α, lowered as far as its step has reversed."""
    lengths = np.sqrt((previous**2).sum(axis=1) * (step**2).sum(axis=1))
    if is_noisy:  # minibatches make every step jitter, so only a large reversal counts
        lengths += _OUTLIER_STEP * np.median(lengths)
    cosines = (previous * step).sum(axis=1) / np.maximum(lengths, np.finfo(float).tiny)
    reversal = np.maximum(0, _OSCILLATION_COSINE - cosines) / (1 + _OSCILLATION_COSINE)
    return np.clip(gains * (1 + _GAIN_RECOVERY - _GAIN_DECAY * reversal), _MIN_GAIN, 1)


def _limit_angles(step: Array) -> Array:
    """Shorten the rotations of the components that would go far, and hardly the others."""
    squares = step**2
    angles = squares.sum(axis=0) + squares.sum(axis=1)
    return step / np.sqrt(1 + np.add.outer(angles, angles) / (2 * _MAX_ANGLE) ** 2)
