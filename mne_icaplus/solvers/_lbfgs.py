"""Preconditioned L-BFGS on relative steps (Ablin, Cardoso and Gramfort, 2017).

Quasi-Newton is this optimiser with no memory, plain L-BFGS is it with no
preconditioner, and gradient descent has neither.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.linalg.blas import dtrsv

from .._base import Array
from ._linalg import largest
from ._problem import Monitor

Preconditioner = Callable[[Array], Array]

# A longer relative step leaves the region that the local model describes.
LONGEST_STEP = 0.5
_REFRESH_EVERY = 10
_PATIENCE = 30


@dataclass(frozen=True)
class Point:
    """An objective evaluated at one matrix."""

    matrix: Array
    loss: float
    loss_noise: float  # a change of loss below this is rounding
    gradient: Array
    gradient_norm: float
    precondition: Preconditioner | None = None
    is_new_loss: bool = False  # the objective has just changed itself
    gradient_noise: float = 0.0  # what rounding the matrix can add to the gradient


class Objective(Protocol):
    """A loss on matrices."""

    def evaluate(self, matrix: Array, *, curvature: bool) -> Point:
        """Return the loss and the gradient, and on request a preconditioner."""

    def adapt(self, point: Point) -> Point:
        """Let the loss change itself at a point just evaluated with curvature."""

    def move(self, matrix: Array, step: Array) -> Array:
        """Return the matrix after a relative step."""


class _Memory:
    """The latest steps, and the changes of gradient that they made."""

    def __init__(self, length: int, n_entries: int) -> None:
        self.length = length
        self._steps = np.empty((length, n_entries))
        self._changes = np.empty((length, n_entries))
        self._products = np.empty((length, length))
        self._order: list[int] = []  # the slots, oldest first

    def __bool__(self) -> bool:
        return bool(self._order)

    def clear(self) -> None:
        self._order = []

    def add(self, step: Array, change: Array) -> None:
        if not self.length or np.vdot(step, change) <= 0:
            return
        is_full = len(self._order) == self.length
        slot = self._order.pop(0) if is_full else len(self._order)
        self._order.append(slot)
        used = len(self._order)
        self._steps[slot], self._changes[slot] = step.ravel(), change.ravel()
        self._products[:used, slot] = self._steps[:used] @ self._changes[slot]

    def direction(self, gradient: Array, precondition: Preconditioner) -> Array:
        """Run the two-loop recursion, each loop as one triangular solve."""
        if not self._order:
            return -precondition(gradient)
        order, shape = self._order, gradient.shape
        steps, changes = self._steps[: len(order)], self._changes[: len(order)]
        products = self._products[np.ix_(order, order)]
        first, second = np.empty(len(order)), np.empty(len(order))

        first[order] = dtrsv(products, (steps @ gradient.ravel())[order])
        direction = precondition(gradient - (first @ changes).reshape(shape))
        latest = changes[order[-1]].reshape(shape)
        scale = products[-1, -1] / np.vdot(latest, precondition(latest))
        direction = direction * scale
        rest = products.diagonal() * first[order] - (changes @ direction.ravel())[order]
        second[order] = dtrsv(products, rest, trans=1)
        return -direction - (second @ steps).reshape(shape)


class LBFGS:
    """A minimiser whose memory carries over from one objective to the next."""

    def __init__(
        self,
        n_entries: int,
        monitor: Monitor,
        budget: int,
        memory: int,
        ls_tries: int = 10,
    ) -> None:
        self._memory = _Memory(memory, n_entries)
        self._monitor = monitor
        self.last_iteration = monitor.n_iter + budget
        self._ls_tries = ls_tries

    @property
    def exhausted(self) -> bool:
        """Whether the iterations are used up."""
        return self._monitor.n_iter >= self.last_iteration

    def forget(self) -> None:
        """Drop the memory, before an objective that is unlike the last."""
        self._memory.clear()

    def minimise(
        self,
        objective: Objective,
        matrix: Array,
        tol: float,
        *,
        may_stall: bool = False,
    ) -> Point:
        """Descend until the gradient is within ``tol``, or no step helps.

        With ``may_stall``, also stop when the gradient drowns in rounding, or
        hovers just above ``tol``: a more exact objective is to follow.
        """
        point = objective.evaluate(matrix, curvature=True)
        best, idle, goal = np.inf, 0, tol
        while True:
            if point.precondition is not None:
                point = objective.adapt(point)
                if point.is_new_loss:
                    self._memory.clear()
                    best = np.inf
                assert point.precondition is not None
                precondition, age = point.precondition, 0
                goal = max(tol, point.gradient_noise) if may_stall else tol
            elif not may_stall and (point.gradient_norm <= goal or self.exhausted):
                # Check the densities at the end, unless a next objective will.
                point = objective.evaluate(point.matrix, curvature=True)
                continue
            self._monitor.record(point.gradient_norm)
            idle = 0 if point.gradient_norm < best else idle + 1
            best = min(best, point.gradient_norm)
            stalled = may_stall and idle > _PATIENCE and point.gradient_norm < 5 * goal
            if point.gradient_norm <= goal or self.exhausted or stalled:
                return point
            age += 1
            refresh = age >= _REFRESH_EVERY or not self._memory
            following = self._step(objective, point, precondition, refresh)
            if following is None:
                return point
            point = following
            self._monitor.n_iter += 1

    def _step(
        self,
        objective: Objective,
        point: Point,
        precondition: Preconditioner,
        curvature: bool,
    ) -> Point | None:
        direction = self._memory.direction(point.gradient, precondition)
        found = self._backtrack(objective, point, direction, self._ls_tries, curvature)
        if found is None:
            self._memory.clear()
            found = self._backtrack(objective, point, -point.gradient, 20, True)
        return found

    def _backtrack(
        self,
        objective: Objective,
        point: Point,
        direction: Array,
        n_tries: int,
        curvature: bool,
    ) -> Point | None:
        step = direction / max(1.0, largest(direction) / LONGEST_STEP)
        for _ in range(n_tries):
            slope = float(np.vdot(step, point.gradient))
            if not slope < 0 or largest(step) < np.finfo(float).eps:
                break
            matrix = objective.move(point.matrix, step)
            trial = objective.evaluate(matrix, curvature=curvature)
            change = trial.loss - point.loss
            if max(-slope, abs(change)) < point.loss_noise:
                # The losses cannot tell, but the slopes at both ends still can.
                change = (slope + float(np.vdot(step, trial.gradient))) / 2
            if change < 0:
                self._memory.add(step, trial.gradient - point.gradient)
                return trial
            vertex = slope / (2 * (slope - change)) if np.isfinite(change) else 0.0
            step = step * min(max(vertex, 0.1), 0.5)
        return None
