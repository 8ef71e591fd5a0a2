"""The online rule of Hyvärinen (1999, appendix B), for data that come in chunks."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._base import Array, check_count, check_range, threaded
from .._checks import as_samples
from .nonlinearities import as_nonlinearity

_RATE_HALVES_AFTER = 50
_CONTRAST_MEMORY = 0.95
_LONGEST_STEP = 0.3


class OnlineFastICA:
    """Separate a stream, keeping nothing of it but running moments.

    Each small batch is whitened with the covariance so far, and moves the
    unmixing matrix by eq. 39 of Hyvärinen (1999).

    Parameters
    ----------
    nonlinearity : str | Nonlinearity
        As for ``fastica_symmetric``; its integral must be known.
    learning_rate : float
        The first step for each batch. After n batches it is smaller by a factor
        of 1 + n / 50.
    batch_size : int
        The samples in each update.

    Attributes
    ----------
    n_samples_seen : int
        The samples given so far.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> online = OnlineFastICA()
    >>> for _ in range(10):
    ...     online = online.partial_fit([[1, 1], [1, 2]] @ rng.laplace(size=(2, 1000)))
    >>> online.unmixing.shape
    (2, 2)
    """

    def __init__(
        self,
        nonlinearity: Any = "tanh",
        *,
        learning_rate: float = 0.5,
        batch_size: int = 100,
    ) -> None:
        check_range("learning_rate", learning_rate)
        check_count("batch_size", batch_size)
        self._nonlinearity = as_nonlinearity(nonlinearity)
        self._nonlinearity._contrast(np.zeros(1))  # refuses now if G is missing
        self._learning_rate, self._batch_size = learning_rate, batch_size
        self.n_samples_seen = 0
        self._n_updates = 0.0

    @property
    def mean(self) -> Array:
        """The running mean, of shape (n_channels,)."""
        self._current_unmixing()
        return self._mean.copy()

    @property
    def unmixing(self) -> Array:
        """The matrix that acts on centred data, of shape (n_channels, n_channels)."""
        return self._current_unmixing()

    @property
    def mixing(self) -> Array:
        """The inverse of ``unmixing``, of shape (n_channels, n_channels)."""
        return np.linalg.inv(self.unmixing)

    def partial_fit(self, X: Array) -> OnlineFastICA:
        """Learn from one more chunk.

        Parameters
        ----------
        X : ndarray, shape (n_channels, n_samples)
            The next samples, however few.

        Returns
        -------
        self : OnlineFastICA
            This object.
        """
        chunk = as_samples(X)
        if not self.n_samples_seen:
            size = len(chunk)
            self._mean, self._contrasts = np.zeros(size), np.zeros(size)
            self._scatter, self._rotation = np.zeros((size, size)), np.eye(size)
        elif len(chunk) != len(self._mean):
            raise ValueError(
                f"This chunk has {len(chunk)} channels, but the earlier ones had "
                f"{len(self._mean)}. Chunks have the shape (n_channels, n_samples)."
            )
        with threaded():
            self._track_moments(chunk)
            if (whitener := self._whitener()) is not None:
                white = whitener @ (chunk - self._mean[:, None])
                for first in range(0, white.shape[1], self._batch_size):
                    self._learn(white[:, first : first + self._batch_size])
        return self

    def _track_moments(self, chunk: Array) -> None:
        n_before, n_new = self.n_samples_seen, chunk.shape[1]
        self.n_samples_seen += n_new
        shift = chunk.mean(axis=1) - self._mean
        centred = chunk - chunk.mean(axis=1, keepdims=True)
        between = n_before * n_new / self.n_samples_seen * np.outer(shift, shift)
        self._scatter += centred @ centred.T + between
        self._mean += shift * n_new / self.n_samples_seen

    def _whitener(self) -> Array | None:
        """Return a symmetric whitener, as that one changes smoothly with the data."""
        if not self.n_samples_seen or not self._scatter.diagonal().all():
            return None
        scale = np.sqrt(self._scatter.diagonal())
        values, vectors = np.linalg.eigh(self._scatter / np.outer(scale, scale))
        if values[0] < 1e-12 * values[-1]:
            return None
        return (vectors * np.sqrt(self.n_samples_seen / values)) @ vectors.T / scale

    def _current_unmixing(self) -> Array:
        if (whitener := self._whitener()) is None:
            raise RuntimeError(
                f"The {self.n_samples_seen} samples so far do not span the channels. "
                "Give more to partial_fit, and leave out flat or dependent channels."
            )
        return self._rotation @ whitener

    def _learn(self, white: Array) -> None:
        share = white.shape[1] / self._batch_size
        rows = self._rotation
        sources = rows @ white
        memory = _CONTRAST_MEMORY**share
        contrasts = self._nonlinearity._contrast(sources).mean(axis=1)
        self._contrasts = memory * self._contrasts + (1 - memory) * contrasts
        products = self._nonlinearity.g(sources) @ white.T / white.shape[1]
        # The part along each row only rescales it, which the feedback would undo.
        products -= np.sum(products * rows, axis=1, keepdims=True) * rows
        rate = share * self._learning_rate / (1 + self._n_updates / _RATE_HALVES_AFTER)
        step = rate * np.sign(self._contrasts)[:, None] * products
        rows = rows + step / max(1.0, float(np.linalg.norm(step, 2)) / _LONGEST_STEP)
        for _ in range(3):
            rows = rows + (rows - rows @ rows.T @ rows) / 2
        self._rotation = rows
        self._n_updates += share
