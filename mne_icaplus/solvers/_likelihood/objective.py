"""The negative log-likelihood, for free and for orthogonal unmixing matrices.

The score is ``ψ(y) = linear * y + sign * tanh(slope * y)``: y ± tanh(y) when
extended, and tanh(y / 2) when not. ``h[i, j]`` is ``E[ψ'(y_i) y_j²]``, from which the
Hessian approximations of Ablin, Cardoso and Gramfort (2017) are made.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._base import Array, Workspace, block_means
from .._compiled import processor_for
from .._lbfgs import Point, Preconditioner
from .._linalg import advance, largest, log_cosh_totals, rotate, square_lengths, tanh
from .._problem import Level
from .._signs import Signs, stability_margin


class TanhMoments(NamedTuple):
    """Means over the samples of functions of the sources u, with t = tanh(u)."""

    log_cosh: Array  # E[log cosh u_i]
    cross: Array  # E[t_i u_j]
    square: Array | None = None  # E[t_i²]
    square_cross: Array | None = None  # E[t_i² u_j²]


def tanh_moments(level: Level, unmixing: Array, order: int) -> TanhMoments:
    """Make one pass; ``order`` 1 adds ``square``, and 2 ``square_cross`` too."""
    if not (processor := processor_for(level.samples, "tanh")):
        return _with_numpy(level, unmixing, order)
    projector = (unmixing @ level.whitener).T
    cross, square_cross, (log_2_cosh, square) = processor.sweep(
        "tanh", level.samples, projector, order == 2
    )
    return TanhMoments(log_2_cosh - np.log(2), cross, *[square, square_cross][:order])


def _with_numpy(level: Level, unmixing: Array, order: int) -> TanhMoments:
    projector = level.projector(unmixing)

    def kernel(rows: slice, work: Workspace) -> list[Array]:
        sources = work.product(level.samples[rows], projector)
        tangents = tanh(sources, work.buffer("scores", len(unmixing)))
        sums = [log_cosh_totals(sources, tangents, work), work.cross(tangents, sources)]
        if order >= 1:
            sums.append(work.total(np.square(tangents, out=tangents)))
        if order >= 2:
            sums.append(work.cross(tangents, np.square(sources, out=sources)))
        return sums

    return TanhMoments(*block_means(level.samples, kernel))


def block_inverse(h: Array, lambda_min: float) -> Preconditioner:
    """Invert the 2 x 2 blocks ``[[h_ij, 1], [1, h_ji]]``.

    Each block is first shifted until its smaller eigenvalue is ``lambda_min`` or
    more, so that the step goes downhill.
    """
    diagonal = np.maximum(1 + h.diagonal(), lambda_min)
    smaller = (h + h.T - np.hypot(h - h.T, 2)) / 2
    shifted = h + np.maximum(lambda_min - smaller, 0)
    coupling = 1 / (shifted * shifted.T - 1)
    own = shifted.T * coupling
    np.fill_diagonal(own, 1 / diagonal)
    np.fill_diagonal(coupling, 0)
    return lambda gradient: own * gradient - coupling * gradient.T


def rotation_inverse(h: Array, gains: Array, lambda_min: float) -> Preconditioner:
    """Invert the curvature along each plane rotation; ``gains`` is E[ψ(y) y]."""
    excess = h - gains[:, None]
    curvature = np.maximum((excess + excess.T) / 2, lambda_min)
    return lambda gradient: gradient / curvature


def stationary_scale(signs: Array, extended: bool) -> Array:
    """Return about the standard deviation at which E[ψ(y) y] = 1."""
    if not extended:
        return np.full(len(signs), 1.7)
    return np.interp(signs, [-1, 0, 1], [1.31, 1, 0.78])


class Likelihood:
    """The loss over all invertible matrices."""

    def __init__(
        self,
        level: Level,
        signs: Signs,
        *,
        extended: bool,
        hessian: str | None,
        lambda_min: float,
        keep_scale: bool = False,
    ) -> None:
        self._level, self._signs, self._extended = level, signs, extended
        self._hessian, self.lambda_min = hessian, lambda_min
        self._linear, self.slope = (1.0, 1.0) if extended else (0.0, 0.5)
        self._keep_scale = keep_scale

    def evaluate(self, matrix: Array, *, curvature: bool) -> Point:
        """Return the loss and the relative gradient E[ψ(y) y'] - I."""
        order = (2 if self._hessian == "h2" else 1) if curvature else 0
        self._moments = tanh_moments(self._level, self.slope * matrix, order)
        return self.point(matrix, self._moments, curvature)

    def adapt(self, point: Point) -> Point:
        """Give each source the density that the stability criterion asks for."""
        keep_scale, self._keep_scale = self._keep_scale, False
        if not self._extended:
            return point
        switched = self._signs.update(self.margin(point.matrix, self._moments))
        if not switched.any():
            return point
        if keep_scale:
            point = self.point(point.matrix, self._moments, True)
        else:
            point = self._after_switch(point.matrix, switched)
        return replace(point, is_new_loss=True)

    def move(self, matrix: Array, step: Array) -> Array:
        """Take a relative step."""
        return advance(matrix, step)

    def margin(self, matrix: Array, moments: TanhMoments) -> Array:
        """Return each source's stability margin, which is negative if sub-Gaussian."""
        assert moments.square is not None
        gains = moments.cross.diagonal()
        return stability_margin(square_lengths(matrix), moments.square, gains)

    def curvatures(self, matrix: Array, moments: TanhMoments) -> Array:
        """Return E[ψ'(y_i) y_j²]: as it is for H2, or factorised for H1."""
        assert moments.square is not None
        variances = square_lengths(matrix)
        if moments.square_cross is None:
            damped = np.outer(moments.square, variances)
        else:
            damped = moments.square_cross / self.slope**2
        derivative = self._signs.values[:, None] * self.slope * (variances - damped)
        return self._linear * variances + derivative

    def _after_switch(self, matrix: Array, switched: Array) -> Point:
        target = stationary_scale(self._signs.values, extended=True)
        gain = np.where(switched, target / np.sqrt(square_lengths(matrix)), 1)
        return self.evaluate(gain[:, None] * matrix, curvature=True)

    def point(self, matrix: Array, moments: TanhMoments, curvature: bool) -> Point:
        """Return what those moments say of the loss at that matrix."""
        weights = self._signs.values / self.slope
        loss, gradient = self._constrain(
            matrix, float(weights @ moments.log_cosh), weights[:, None] * moments.cross
        )
        precondition: Preconditioner | None = None
        if curvature:
            precondition = self._inverse(matrix, moments) if self._hessian else np.copy
        noise, norm = self._level.loss_noise, largest(gradient)
        gradient_noise = self._level.precision * largest(matrix) ** 2 / 4
        return Point(
            matrix, loss, noise, gradient, norm, precondition, False, gradient_noise
        )

    def _constrain(
        self, matrix: Array, loss: float, gradient: Array
    ) -> tuple[float, Array]:
        """Add the terms that need no pass, as the samples are white."""
        covariance = self._linear * (matrix @ matrix.T)
        loss += np.trace(covariance) / 2 - np.linalg.slogdet(matrix)[1]
        return float(loss), gradient + covariance - np.eye(len(matrix))

    def _inverse(self, matrix: Array, moments: TanhMoments) -> Preconditioner:
        return block_inverse(self.curvatures(matrix, moments), self.lambda_min)


class OrthogonalLikelihood(Likelihood):
    """The same loss over rotations, on which its other terms are constant."""

    def move(self, matrix: Array, step: Array) -> Array:
        """Turn the matrix."""
        return rotate(matrix, step)

    def _after_switch(self, matrix: Array, switched: Array) -> Point:
        return self.point(matrix, self._moments, True)

    def _constrain(
        self, matrix: Array, loss: float, gradient: Array
    ) -> tuple[float, Array]:
        return float(loss), (gradient - gradient.T) / 2

    def _inverse(self, matrix: Array, moments: TanhMoments) -> Preconditioner:
        tanh_gains = self._signs.values / self.slope * moments.cross.diagonal()
        h = self.curvatures(matrix, moments)
        return rotation_inverse(h, self._linear + tanh_gains, self.lambda_min)
