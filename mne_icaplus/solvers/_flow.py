"""The smooth phase of a search: a damped flow, which chooses the basin.

L-BFGS divides differences of gradients by one another, and a line search makes
choices. On the many saddles of real data, both magnify rounding until it decides
which optimum is found. The flow has neither. With the relative gradient G and the
approximate Hessian H, it takes Nesterov's (1983) steps

    D = -α H⁻¹ G,    V ← β V + D,    W ← exp(β V + D) W.

β follows a timetable, and α shrinks gradually for a component that swings to and fro. So
each step is a continuous function of the data.

The loss is read at a ``snapped`` copy of W, whose products are exact, and the passes add
up in a fixed order. So G has the same bits on any processor, and whatever else differs
between processors stays near the last bit of float64.
"""

from __future__ import annotations

from collections import deque
from typing import NamedTuple, Protocol

import numpy as np

from .._base import Array
from ._descent import LONGEST_STEP, Point
from ._linalg import largest, snapped
from ._problem import Monitor

#: The steps in which the flow grows bold.
OPENING = 48
#: No loose tolerance ends a fit sooner, so that where it ends does not hang on a digit.
FEWEST_STEPS = 64


class _Gait(NamedTuple):
    rate: float  # α
    momentum: float  # the most that β reaches
    floor: float  # the least that H's eigenvalues are raised to
    at_rest: float  # in radians: with steps this short, the flow stays in its basin


# The eigenvalues of H⁻¹ times the true Hessian reach about 2.1, and the first α bears 2.4.
_ON_ALL = _Gait(0.55, 0.96, 0.0, 7e-4)
# Batches need a little more damping, and creep at the end, where L-BFGS is quicker.
_ON_BATCHES = _Gait(0.5, 0.95, 0.015, 6e-3)
# Sources that burst together can exceed that, and swing. A component whose pushes have a
# cosine below this loses up to so much of its α in a step, and otherwise regains a little.
_SWINGING, _LOSS_OF_RATE, _RECOVERY, _LEAST_GAIN = -0.3, 0.15, 0.003, 0.1
_OUTSIZE = 4  # times the median squared step
_LAG = 4  # β is k / (k + lag) at step k
_FIRST_FLOOR = 0.1  # of H's eigenvalues: far from an optimum, the small ones mislead
_WIDEST_TURN = 0.3  # in radians, that the gradient may ask of one component
_ROUND = 8  # steps on one reading of the curvature
_FADING = 0.8  # of the longest recent step, or a pause on a saddle would pass for rest
_RISE = 1e-6  # a rise of the loss that is not rounding
_MOST_STEPS = 1000


class Landscape(Protocol):
    """A loss that the flow can follow."""

    lambda_min: float
    #: Into how many parts the samples are dealt. A step reads one. It may be halved.
    n_batches: int

    def evaluate(self, matrix: Array, *, curvature: bool) -> Point:
        """Return a point: exact with ``curvature``, and otherwise from one batch."""

    def move(self, matrix: Array, step: Array) -> Array:
        """Return the matrix after a relative step."""


def flow(
    landscape: Landscape,
    matrix: Array,
    monitor: Monitor,
    *,
    tol: float,
    last_iteration: int,
    fewest_steps: int,
) -> Array:
    """Follow the flow until it is in a basin, or its gradient is within ``tol``."""
    lambda_min, velocity = landscape.lambda_min, np.zeros_like(matrix)
    gains, newton = np.ones(len(matrix)), velocity
    latest: deque[tuple[Array, Array]] = deque(maxlen=_ROUND)  # steps and velocities
    pace, loss, next_round = 0.0, np.inf, 0
    monitor.fewest_iterations = monitor.n_iter + fewest_steps
    for index in range(_MOST_STEPS):
        gait = _ON_ALL if landscape.n_batches == 1 else _ON_BATCHES
        if begins_round := index == next_round:
            floors = np.maximum([_FIRST_FLOOR, gait.floor], lambda_min)
            opened = min(1.0, index / OPENING)
            landscape.lambda_min = floors[0] ** (1 - opened) * floors[1] ** opened
            if index and landscape.n_batches > 1:
                steps, velocities = map(np.array, zip(*latest, strict=True))
                matrix = landscape.move(matrix, _out_of_ripple(steps))
                velocity = velocities.mean(axis=0)
        point = landscape.evaluate(snapped(matrix), curvature=begins_round)
        share = 1.0 if begins_round else 1 / landscape.n_batches
        monitor.record(point.gradient_norm, share)
        if point.precondition is not None:
            if point.loss > loss + _RISE:  # the batches' noise has outgrown the descent
                landscape.n_batches = max(1, landscape.n_batches // 2)
            precondition, loss = point.precondition, point.loss
            next_round += _round_length(index, landscape.n_batches)

        previous, newton = newton, precondition(point.gradient)
        pace = max(largest(newton), largest(velocity), _FADING * pace)
        has_arrived = pace <= gait.at_rest
        is_within = point.gradient_norm <= tol and index >= fewest_steps
        is_spent = monitor.n_iter >= last_iteration
        if is_spent or (share == 1 and (has_arrived or is_within)):
            break
        gains = _calmed(gains, previous, newton, is_noisy=landscape.n_batches > 1)
        push = -gait.rate * np.minimum.outer(gains, gains) * _capped(newton)
        momentum = min(index / (index + _LAG), gait.momentum)
        velocity = momentum * velocity + push
        step = momentum * velocity + push
        step /= max(1.0, largest(step) / LONGEST_STEP)
        latest.append((step, velocity))
        # The start's last digits differ between processors, so they are dropped.
        matrix = landscape.move(matrix if index else point.matrix, step)
        monitor.n_iter += 1
    return matrix


def _round_length(index: int, n_batches: int) -> int:
    """Read the curvature twice as often while it changes fast, and less if that is dear."""
    if n_batches > 1:
        return _ROUND * (1 + (index >= 2 * _ROUND) + (index >= 2 * OPENING))
    return _ROUND // 2 if index < 2 * OPENING else _ROUND


def _out_of_ripple(steps: Array) -> Array:
    """Return the step onto the straight line through a whole cycle of steps.

    Taking the batches in turn adds a ripple to the path. An exact reading on its crest
    would make every estimate of the next round repeat it.
    """
    ages = np.arange(len(steps))[::-1]
    return ((ages - ages.mean())[:, None, None] * steps).mean(axis=0)


def _calmed(gains: Array, previous: Array, step: Array, *, is_noisy: bool) -> Array:
    """Return each component's share of α, lowered as far as its step has turned back."""
    lengths = np.sqrt((previous**2).sum(axis=1) * (step**2).sum(axis=1))
    if is_noisy:  # batches make every step jitter, so only an outsize swing counts
        lengths += _OUTSIZE * np.median(lengths)
    cosines = (previous * step).sum(axis=1) / np.maximum(lengths, np.finfo(float).tiny)
    swing = np.maximum(0, _SWINGING - cosines) / (1 + _SWINGING)
    return np.clip(gains * (1 + _RECOVERY - _LOSS_OF_RATE * swing), _LEAST_GAIN, 1)


def _capped(step: Array) -> Array:
    """Shorten the turns of the components that would go far, and hardly the others."""
    squares = step**2
    reach = squares.sum(axis=0) + squares.sum(axis=1)
    return step / np.sqrt(1 + np.add.outer(reach, reach) / (2 * _WIDEST_TURN) ** 2)
