"""The smooth phase of a search: a damped flow, which chooses the basin.

L-BFGS divides differences of gradients by one another, and a line search makes
choices. On the many saddles of real data, both magnify rounding until it decides
which optimum is found. The flow has neither. With the relative gradient G and the
approximate Hessian H, it takes Nesterov's (1983) steps

    D = -α H⁻¹ G,    V ← β V + D,    W ← exp(β V + D) W.

α is fixed and β follows a timetable, so each step is a continuous function of the data.

The loss is read at a ``snapped`` copy of W, whose products are exact, and the passes add
up in a fixed order. So G has the same bits on any processor, and whatever else differs
between processors stays near the last bit of float64.
"""

from __future__ import annotations

from typing import Protocol

import numpy as np

from .._base import Array
from ._descent import LONGEST_STEP, Point
from ._linalg import largest, snapped
from ._problem import Monitor

#: The steps in which the flow grows bold. No loose tolerance ends it sooner.
OPENING = 48
# The eigenvalues of H⁻¹ times the true Hessian reach about 2.1, and this α bears 2.4.
_RATE = 0.55
_LAG, _MOMENTUM = 4, 0.96  # β is k / (k + lag) at step k, up to the limit
_FIRST_FLOOR = 0.1  # of H's eigenvalues: far from an optimum, the small ones mislead
_WIDEST_TURN = 0.3  # in radians, that the gradient may ask of one component
_ROUND = 8  # steps on one reading of the curvature
_ARRIVED = 1.5e-3  # in radians: with steps this short, the flow stays in its basin
_FADING = 0.8  # of the longest recent step, or a pause on a saddle would pass for rest
_RISE = 1e-6  # a rise of the loss that is not rounding
_SLOWER, _FASTER = 0.7, 1.1  # multiply α after such a rise, and after a round without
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
    last_floor, velocity = landscape.lambda_min, np.zeros_like(matrix)
    first_floor = max(_FIRST_FLOOR, last_floor)
    rate, pace, loss, next_round = _RATE, 0.0, np.inf, 0
    monitor.fewest_iterations = monitor.n_iter + fewest_steps
    for index in range(_MOST_STEPS):
        if begins_round := index == next_round:
            opened = min(1.0, index / OPENING)
            landscape.lambda_min = first_floor ** (1 - opened) * last_floor**opened
        point = landscape.evaluate(snapped(matrix), curvature=begins_round)
        share = 1.0 if begins_round else 1 / landscape.n_batches
        monitor.record(point.gradient_norm, share)
        if point.precondition is not None:
            if point.loss <= loss + _RISE:
                rate = min(_RATE, _FASTER * rate)
            elif landscape.n_batches > 1:
                landscape.n_batches //= 2
            else:
                rate *= _SLOWER
            precondition, loss = point.precondition, point.loss
            next_round += _round_length(index, landscape.n_batches)

        newton = precondition(point.gradient)
        pace = max(largest(newton), largest(velocity), _FADING * pace)
        # The cheaper the steps, the longer they are worth taking.
        has_arrived = pace <= _ARRIVED / landscape.n_batches**2
        is_within = point.gradient_norm <= tol and index >= fewest_steps
        is_spent = monitor.n_iter >= last_iteration
        if is_spent or (share == 1 and (has_arrived or is_within)):
            break
        momentum, push = min(index / (index + _LAG), _MOMENTUM), -rate * _capped(newton)
        velocity = momentum * velocity + push
        step = momentum * velocity + push
        step /= max(1.0, largest(step) / LONGEST_STEP)
        # The start's last digits differ between processors, so they are dropped.
        matrix = landscape.move(matrix if index else point.matrix, step)
        monitor.n_iter += 1
    return matrix


def _round_length(index: int, n_batches: int) -> int:
    """Read the curvature twice as often while it changes fast, and less if that is dear."""
    if n_batches > 1:
        return _ROUND if index < 2 * _ROUND else 2 * _ROUND
    return _ROUND // 2 if index < 2 * OPENING else _ROUND


def _capped(step: Array) -> Array:
    """Shorten the turns of the components that would go far, and hardly the others."""
    squares = step**2
    reach = squares.sum(axis=0) + squares.sum(axis=1)
    return step / np.sqrt(1 + np.add.outer(reach, reach) / (2 * _WIDEST_TURN) ** 2)
