"""The smooth phase of a search: a damped flow, which chooses the basin.

L-BFGS divides differences of gradients by one another, and a line search makes
choices. On the many saddles of real data, both magnify rounding until it decides
which optimum is found. The flow has neither. With the relative gradient G and the
approximate Hessian H, each step is

    V ← β V - α H⁻¹ G,    W ← exp(V + ν (β V - α H⁻¹ G - V)) W,

a heavy ball (Polyak, 1964) that looks ahead by a share ν, as Nesterov's (1983) does
in full. α, β and ν follow a timetable, so a step is a continuous function of the data.
"""

from __future__ import annotations

from typing import Protocol

import numpy as np

from .._base import Array
from ._descent import LONGEST_STEP, Point
from ._linalg import largest
from ._problem import Monitor

#: The steps in which the flow grows bold. No loose tolerance ends it sooner.
OPENING = 48
# α and ν. The eigenvalues of H⁻¹ times the true Hessian reach about 2.1, and the first
# pair is stable up to 2.7. The second also damps the noise of batches.
_ON_ALL, _ON_BATCHES = (1.1, 0.15), (0.45, 1.0)
# β is k / (k + lag) at step k, up to a limit for all the samples and one for batches.
_LAG, _MOMENTUM, _BATCH_MOMENTUM = 4, 0.96, 0.92
_FIRST_FLOOR = 0.1  # of H's eigenvalues: far from an optimum, the small ones mislead
_WIDEST_TURN = 0.3  # in radians, that the gradient asks of one component
_ROUND = 8  # steps on one reading of the curvature
_ARRIVED = 5e-4  # in radians: a Newton step this short stays in its basin
_FRICTION = 2.0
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
    last_floor, velocity = landscape.lambda_min, np.zeros_like(matrix)
    boldness, loss, next_round = 1.0, np.inf, 0
    for index in range(_MOST_STEPS):
        opened = min(1.0, index / OPENING)
        if index == next_round:
            first_floor = max(_FIRST_FLOOR, last_floor)
            landscape.lambda_min = first_floor ** (1 - opened) * last_floor**opened
        point = landscape.evaluate(matrix, curvature=index == next_round)
        is_exact = index == next_round or landscape.n_batches == 1
        monitor.record(point.gradient_norm, 1 if is_exact else 1 / landscape.n_batches)
        if point.precondition is not None:
            if point.loss > loss + _RISE:
                if landscape.n_batches > 1:
                    landscape.n_batches //= 2
                else:
                    boldness *= 0.7
            precondition, loss = point.precondition, point.loss
            next_round += max(_ROUND, landscape.n_batches * (1 + (index >= 16)))

        newton = precondition(point.gradient)
        # Steps on batches are cheaper than any that could follow, so they go on.
        has_arrived = landscape.n_batches == 1 and (
            max(largest(newton), largest(velocity)) <= _ARRIVED
        )
        is_within = point.gradient_norm <= tol and index >= fewest_steps
        if (is_exact and (has_arrived or is_within)) or (
            monitor.n_iter >= last_iteration
        ):
            break
        is_whole = landscape.n_batches == 1
        rate, foresight = _ON_ALL if is_whole else _ON_BATCHES
        momentum = min(
            index / (index + _LAG), _MOMENTUM if is_whole else _BATCH_MOMENTUM
        )
        push = -boldness * rate * _capped(newton)
        velocity = momentum * _braked(velocity, point.gradient) + push
        step = velocity + foresight * ((momentum - 1) * velocity + push)
        matrix = landscape.move(matrix, step / max(1.0, largest(step) / LONGEST_STEP))
        monitor.n_iter += 1
    landscape.lambda_min = last_floor
    return matrix


def _capped(step: Array) -> Array:
    """Shorten the turns of the components that would go far, and hardly the others."""
    squares = step**2
    reach = squares.sum(axis=0) + squares.sum(axis=1)
    return step / np.sqrt(1 + np.add.outer(reach, reach) / (2 * _WIDEST_TURN) ** 2)


def _braked(velocity: Array, gradient: Array) -> Array:
    """Slow down as far as the velocity points uphill: a restart, made gradual."""
    lengths = np.linalg.norm(velocity) * np.linalg.norm(gradient)
    uphill = np.vdot(velocity, gradient) / lengths if lengths else 0.0
    return velocity * np.clip(1 - _FRICTION * uphill, 0, 1)
