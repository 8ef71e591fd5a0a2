"""``picard_adaptive``: maximum likelihood with each source's density learnt from the data.

A source of unit variance gets ``p(y) ∝ exp(-Σ θ_k φ_k(y))``, with the features
``φ_k(y) = log(w_k² + (y - c_k)²)``. Such products of Student's t densities and
their reciprocals can be peaked, flat, skewed or bimodal, and have power-law
tails. The likelihood is concave in θ, and depends on the samples only through
the features' means. So an iteration makes one pass for those means, finds θ by
Newton's method, and makes a second pass for the gradient.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._base import Array, Workspace, block_means
from ._compiled import processor_for
from ._lbfgs import Point
from ._likelihood.fit import LikelihoodOptions, Search
from ._likelihood.objective import block_inverse
from ._linalg import advance, largest, log_totals, unit_rows
from ._problem import Estimate, Level, Problem

# Symmetric about zero, so that a source's sign does not matter; and exact in
# float32, so that every level has the same features. Each is about as wide as the
# distance to the next, and the outermost model the tails of blinks and bursts.
CENTRES = np.array([0, 0, 0.5, -0.5, 1.25, -1.25, 2.25, -2.25, 4, -4, 8, -8])
WIDTHS = np.array([0.25, 5, 0.5, 0.5, 0.875, 0.875, 1.25, 1.25, 2, 2, 4, 4])
_NEWTON_STEPS = 100
_HALVINGS = 40
# The weight of the roughness penalty, in samples. Without it, the densities follow the
# sampling noise, and rounding the data to float32 changes the components.
_SMOOTHING = 0.05
_NO_MASS = -100  # a logarithm, below which the exponential would underflow for nothing


class _Normaliser(NamedTuple):
    """The log-partition function of each source, and its two derivatives."""

    value: Array
    mean: Array
    covariance: Array


class Densities:
    """A density for each source, kept from one fit to the next as its start.

    They are held as coefficients of features that are orthonormal under a
    reference density, towards which a prior worth one sample pulls them. The
    prior keeps them finite for a source with only a few values. A second penalty
    is on roughness: the mean squared third derivative of log p (Silverman, 1982),
    which is zero for a Gaussian.
    """

    def __init__(self, size: int) -> None:
        steps = np.linspace(-8, 8, 161)
        nodes, self._log_spacing = 0.15 * np.sinh(steps), np.log(0.015 * np.cosh(steps))
        features = np.log(WIDTHS**2 + (nodes[:, None] - CENTRES) ** 2)
        reference = 3 * np.log1p(nodes**2 / 3)  # Student's t, 5 degrees
        mass = np.exp(self._log_spacing - reference)
        mass /= mass.sum()
        self._offset = mass @ features
        features -= self._offset
        # In this basis the roughness is diagonal. QR and the SVD keep the digits that
        # a Gram matrix would lose, so that other processors find the same densities.
        root = np.sqrt(mass)[:, None]
        whitener = np.linalg.inv(np.linalg.qr(root * features, mode="r"))
        third_derivatives = (4 / (nodes[:, None] - CENTRES + 1j * WIDTHS) ** 3).real
        _, sizes, axes = np.linalg.svd(root * third_derivatives @ whitener)
        self._whitener, self._roughness = axes @ whitener.T, sizes**2
        white = features @ self._whitener.T
        pairs = (white[:, :, None] * white[:, None]).reshape(len(nodes), -1)
        self._features = white.T.copy()
        self._integrands = np.column_stack([np.ones(len(nodes)), white, pairs])
        self._prior = (mass * reference) @ white
        self._coefficients = np.tile(self._prior, (size, 1))
        self._normaliser = self._normalise(self._coefficients)
        self.entropies = np.full(size, np.nan)

    @property
    def exponents(self) -> Array:
        """θ, of shape ``(n_sources, n_features)``."""
        return self._coefficients @ self._whitener

    def fit(
        self, means: Array, n_samples: int, tol: float, smoothing: float = 0.0
    ) -> None:
        """Fit to the features' means, and note each source's entropy in nats.

        ``smoothing`` adds to the weight of the roughness penalty.
        """
        means = (means - self._offset) @ self._whitener.T
        roughness = (smoothing + _SMOOTHING / n_samples) * self._roughness
        ridge = np.diag(1 / n_samples + roughness)

        def entropies(coefficients: Array, normaliser: _Normaliser) -> Array:
            penalty = (coefficients - self._prior) ** 2 / (2 * n_samples)
            penalty += roughness * coefficients**2 / 2
            return np.sum(coefficients * means + penalty, axis=1) + normaliser.value

        current = entropies(self._coefficients, self._normaliser)
        for _ in range(_NEWTON_STEPS):
            _, expected, covariance = self._normaliser
            slope = means - expected + (self._coefficients - self._prior) / n_samples
            slope += roughness * self._coefficients
            step = -np.linalg.solve(covariance + ridge, slope[..., None])[..., 0]
            if -np.sum(step * slope, axis=1).min() <= max(tol, 1e-12) ** 2:
                break
            for _ in range(_HALVINGS):
                trial = self._coefficients + step
                normaliser = self._normalise(trial)
                reached = entropies(trial, normaliser)
                is_worse = reached > current + 1e-7
                if not is_worse.any():
                    break
                step[is_worse] /= 2
            self._coefficients, self._normaliser, current = trial, normaliser, reached
        self.entropies = current

    def _normalise(self, coefficients: Array) -> _Normaliser:
        log_mass = self._log_spacing - coefficients @ self._features
        peak = log_mass.max(axis=1, keepdims=True)
        sums = np.exp(np.maximum(log_mass - peak, _NO_MASS)) @ self._integrands
        total, count = sums[:, :1], len(CENTRES)
        mean, second = np.split(sums[:, 1:] / total, [count], axis=1)
        covariance = second.reshape(-1, count, count) - mean[:, :, None] * mean[:, None]
        return _Normaliser((peak + np.log(total))[:, 0], mean, covariance)


def feature_means(level: Level, unmixing: Array) -> Array:
    """Return E[φ_k(y_i)], of shape ``(n_sources, n_features)``."""
    if processor := processor_for(level.samples, "features"):
        projector = (unmixing @ level.whitener).T
        terms = _terms(np.zeros((len(unmixing), len(CENTRES))))
        return processor.sweep("features", level.samples, projector, terms=terms)[2].T
    projector = level.projector(unmixing)
    # No square exceeds the number of samples, so these products stay in range.
    n_factors = 4 if level.samples.dtype == np.float32 else 16

    def kernel(rows: slice, work: Workspace) -> list[Array]:
        sources = work.product(level.samples[rows], projector)
        spread = work.buffer("scratch", len(unmixing))
        sums = []
        for centre, width in zip(CENTRES.tolist(), WIDTHS.tolist(), strict=True):
            np.square(np.subtract(sources, centre, out=spread), out=spread)
            spread += width**2
            sums.append(log_totals(spread, n_factors))
        return [np.transpose(sums)]

    return block_means(level.samples, kernel)[0]


def score_moments(
    level: Level, unmixing: Array, exponents: Array, curvature: bool
) -> list[Array]:
    """Return E[ψ_i y_j] and, with ``curvature``, E[ψ'_i y_j²]; ψ is Σ θ_k φ_k'."""
    if processor := processor_for(level.samples, "learnt"):
        projector = (unmixing @ level.whitener).T
        means = processor.sweep(
            "learnt", level.samples, projector, curvature, _terms(2 * exponents)
        )
        return list(means[: 1 + curvature])
    projector = level.projector(unmixing)
    weights = (2 * exponents.T).astype(level.samples.dtype, order="C")

    def kernel(rows: slice, work: Workspace) -> list[Array]:
        sources = work.product(level.samples[rows], projector)
        scores, derivatives, offset, spread, term = (
            work.buffer(name, len(unmixing))
            for name in ("scores", "derivatives", "offset", "scratch", "term")
        )
        scores[:] = derivatives[:] = 0
        for centre, width, weight in zip(
            CENTRES.tolist(), WIDTHS.tolist(), weights, strict=True
        ):
            np.square(np.subtract(sources, centre, out=offset), out=spread)
            spread += width**2
            np.divide(weight, spread, out=term)
            scores += np.multiply(offset, term, out=offset)
            if curvature:
                derivatives -= term
                term *= 2 * width**2
                derivatives += np.divide(term, spread, out=term)
        sums = [work.cross(scores, sources)]
        if curvature:
            sums.append(work.cross(derivatives, np.square(sources, out=sources)))
        return sums

    return block_means(level.samples, kernel)


def _terms(weights: Array) -> Array:
    """Return the centre, squared width and weight of each feature for each source."""
    rows = np.broadcast_arrays(CENTRES[:, None], WIDTHS[:, None] ** 2, weights.T)
    return np.stack(rows, axis=1)


_QUADRATURE_NOISE = 1e-9  # the entropies are less exact than a float64 mean
# The roughness penalty starts with this weight, and falls tenfold in 16 steps.
_FIRST_SMOOTHING, _SMOOTHING_DECAY = 0.1, 0.866


class ProfileLikelihood:
    """The loss over matrices whose sources have unit variance.

    The densities are fitted anew at each point. They are at their optimum there,
    so that their own change adds nothing to the gradient. With ``anneal``, they start
    very smooth and sharpen with each evaluation, which avoids poor local optima.
    """

    n_batches = 1

    def __init__(
        self,
        level: Level,
        densities: Densities,
        lambda_min: float,
        *,
        anneal: bool = False,
    ) -> None:
        self._level, self._densities = level, densities
        self.lambda_min = lambda_min
        self._smoothing = _FIRST_SMOOTHING * anneal

    def evaluate(self, matrix: Array, *, curvature: bool) -> Point:
        """Return the loss, and E[ψ(y) y'] - I for ψ plus a multiple of y.

        That multiple holds the variance at 1, and so empties the diagonal.
        """
        level = self._level
        means = feature_means(level, matrix)
        self._densities.fit(means, len(level.samples), level.tol / 4, self._smoothing)
        self._smoothing *= _SMOOTHING_DECAY
        cross, *derivatives = score_moments(
            level, matrix, self._densities.exponents, curvature
        )
        multiplier = cross.diagonal()[:, None] - 1
        gradient = cross - multiplier * (matrix @ matrix.T)
        np.fill_diagonal(gradient, 0)
        loss = float(self._densities.entropies.sum() - np.linalg.slogdet(matrix)[1])
        noise = max(level.loss_noise, _QUADRATURE_NOISE)
        point = Point(matrix, loss, noise, gradient, largest(gradient))
        if not curvature:
            return point
        h = derivatives[0] - multiplier
        return replace(
            point,
            precondition=block_inverse(h, self.lambda_min),
            gradient_noise=level.precision * largest(h) / 4,  # sharp densities
        )

    def adapt(self, point: Point) -> Point:
        """Change nothing, as the loss includes the choice of densities."""
        return point

    def move(self, matrix: Array, step: Array) -> Array:
        """Take a relative step, and return to unit variances."""
        return unit_rows(advance(matrix, step))


_ROUGH = 1e-3  # with no warm-up, fixed densities bring the gradient down to this


def fit_adaptive(problem: Problem, options: LikelihoodOptions) -> Estimate:
    """Maximise the likelihood over the unmixing matrix and the densities."""
    search, densities = Search(problem, options), Densities(problem.size)
    for index, level in enumerate(search.levels()):
        is_first = not index and not search.lbfgs.exhausted
        is_far = is_first and problem.given is None
        if is_far and not options.is_smooth:
            rough = max(level.tol, _ROUGH)
            search.minimise(search.likelihood(level, "h2"), level, rough)
            search.lbfgs.forget()
        search.matrix = unit_rows(search.matrix)
        objective = partial(ProfileLikelihood, level, densities, options.lambda_min)
        if is_first and options.is_smooth:
            search.warm_up(objective(anneal=is_far), level.tol)
        search.minimise(objective(), level, level.tol)
    return search.estimate({"entropies": densities.entropies})
