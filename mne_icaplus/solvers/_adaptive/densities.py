"""The family of densities, and the best member for each source.

A source of unit variance gets ``p(y) ∝ exp(-Σ θ_k φ_k(y))``, with the features
``φ_k(y) = log(w_k² + (y - c_k)²)``. Such products of Student's t densities and
their reciprocals can be peaked, flat, skewed or bimodal, and have power-law
tails. The likelihood is concave in θ, and depends on the samples only through
the features' means, so Newton's method finds θ without a pass.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._base import Array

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
