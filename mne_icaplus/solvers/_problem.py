"""A solver's options, input and output, and the precisions at which it reads the data."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any, ClassVar

import numpy as np

from .._base import (
    Array,
    Workspace,
    aligned_copy,
    aligned_empty,
    block_means,
    check_choice,
    check_count,
    check_range,
)
from ._linalg import inverse_sqrt, nearest_orthogonal
from ._whitening import second_moments

STARTS = ("fobi", "1-jade", "pca", "zca", "random")


@dataclass(frozen=True)
class Options:
    """The parameters of every method."""

    AUTO_MAX_ITER: ClassVar[int] = 3000

    tol: float = 1e-7
    max_iter: int | str | None = "auto"
    start: Any = "fobi"
    random_state: Any = None
    rng: Any = None

    def __post_init__(self) -> None:
        check_range("tol", self.tol, ends="[)")
        if self.max_iter not in ("auto", None):
            check_count('max_iter, unless "auto",', self.max_iter, 0)
        if self.start is None or isinstance(self.start, str):
            check_choice("start, unless a matrix,", self.start, STARTS)
        if self.rng is not None and self.random_state is not None:
            raise TypeError("Give the seed as rng or as random_state, not as both.")

    @property
    def budget(self) -> int:
        """The most iterations allowed."""
        if self.max_iter is None or isinstance(self.max_iter, str):
            return self.AUTO_MAX_ITER
        return int(self.max_iter)

    @property
    def wants_white_samples(self) -> bool:
        """Whether the solver works on a whitened copy of the data."""
        return True

    @property
    def is_smooth(self) -> bool:
        """Whether the search is continuous in the data, as its start must then be."""
        return False

    def generator(self) -> np.random.Generator:
        """Return the source of random numbers, which is fixed if no seed is given."""
        seed = self.random_state if self.rng is None else self.rng
        if isinstance(seed, np.random.RandomState):
            seed = seed.randint(2**31)
        try:
            return np.random.default_rng(0 if seed is None else seed)
        except (TypeError, ValueError):
            raise ValueError(
                "The seed must be a whole number from 0 up, a Generator or a "
                f"RandomState, but is {seed!r}."
            ) from None


HISTORY = np.dtype(
    [("iteration", int), ("time", float), ("gradient_norm", float), ("fraction", float)]
)
# The steps in a deviation, and the gradient at which each grid limits the accuracy.
_COARSE_GRID, _COARSE_FLOOR = 2**8, 1e-5
_FINE_GRID, _FINE_FLOOR = 2**15, 5e-7
SINGLE_FLOOR = 8e-8  # the same for float32


class Monitor:
    """The record of the gradient, which also counts the iterations."""

    def __init__(self, on_step: Callable[[float, float], None] | None = None) -> None:
        self.n_iter = 0
        self.fewest_iterations = 0  # that the fit will take, as far as is known
        self._rows: dict[int, tuple[int, float, float, float]] = {}
        self._began = perf_counter()
        self._on_step = on_step

    def record(self, gradient_norm: float, fraction: float = 1.0) -> None:
        """Note the gradient at this iteration, in place of any coarser reading."""
        elapsed = perf_counter() - self._began
        self._rows[self.n_iter] = (self.n_iter, elapsed, gradient_norm, fraction)
        if self._on_step is not None:
            self._on_step(
                gradient_norm, (self.n_iter + 1) / (self.fewest_iterations + 1)
            )

    def fork(self) -> Monitor:
        """Return an empty record on the same clock, for one of several attempts."""
        attempt = Monitor(self._on_step)
        attempt._began = self._began
        return attempt

    def adopt(self, attempt: Monitor) -> None:
        """Keep the record of the attempt that won."""
        self.n_iter, self._rows = attempt.n_iter, attempt._rows

    def history(self) -> Array:
        """Return the record as a structured array."""
        return np.array(list(self._rows.values()), HISTORY)


@dataclass(frozen=True)
class Level:
    """The samples at one precision. ``samples @ whitener.T`` is white."""

    samples: Array
    whitener: Array
    tol: float
    fraction: float = 1.0

    @property
    def is_final(self) -> bool:
        """Whether these are the data themselves, in float64."""
        return bool(self.samples.dtype == np.float64 and self.fraction == 1)

    @property
    def precision(self) -> float:
        """The spacing of the samples' type of number at 1."""
        return float(np.finfo(self.samples.dtype).eps)

    @property
    def loss_noise(self) -> float:
        """The change in a sum of means over the sources that may be rounding."""
        return 10 * len(self.whitener) * self.precision

    def projector(self, unmixing: Array) -> Array:
        """Return the matrix by which a block of samples gives its sources."""
        return aligned_copy((unmixing @ self.whitener).T, self.samples.dtype)

    def subset(self, rows: Array, tol: float) -> Level | None:
        """Return a level of some rows, unless they miss much of some direction."""
        samples = aligned_copy(self.samples[rows], self.samples.dtype)
        covariance = self.whitener @ second_moments(samples) @ self.whitener.T
        if np.linalg.eigvalsh(covariance)[0] < 0.05:
            return None
        whitener = inverse_sqrt(covariance) @ self.whitener
        return Level(samples, whitener, tol, len(rows) / len(self.samples))


@dataclass(frozen=True)
class Problem:
    """Samples and their whitener, as a rule rotated so that the start is the identity."""

    samples: Array  # (n_samples, n_features), float64
    whitener: Array  # (n_components, n_features)
    rng: np.random.Generator
    monitor: Monitor
    given: Array | None = None  # a start that the user gave as a matrix
    is_white: bool = True  # whether the whitener is the identity
    turn: Array | None = None  # the named start, if it is not the identity

    @property
    def size(self) -> int:
        """The number of white coordinates."""
        return len(self.whitener)

    def orthogonal_start(self) -> Array:
        """Return the start for a solver that keeps its sources uncorrelated."""
        if self.given is None:
            return np.eye(self.size) if self.turn is None else self.turn
        lengths = np.linalg.norm(self.given, axis=1, keepdims=True)
        return nearest_orthogonal(self.given / lengths)

    def levels(self, tol: float) -> Iterator[Level]:
        """Yield the samples at rising precision, for a search with no warm-up.

        Such a search magnifies rounding until it decides which optimum is found. So
        it runs on samples rounded to a grid, which are the same bits however the
        channels were mixed. A shallow optimum can vanish when the rounding is undone,
        so a fine grid follows, and the exact data only polish its result. Each level
        overwrites the one before, and is to be solved to its own ``tol``.

        A given start skips the grids: it may be a solution, which rounding would disturb.
        """
        if self.is_white:
            single = aligned_empty(self.samples.shape, np.float32)
            if self.given is None:
                yield self._on_grid(single, _COARSE_GRID, max(tol, _COARSE_FLOOR))
                if tol < _COARSE_FLOOR:
                    yield self._on_grid(single, _FINE_GRID, max(tol, _FINE_FLOOR))
            else:
                single[:] = self.samples
                yield Level(single, self.whitener, max(tol, _COARSE_FLOOR))
        yield Level(self.samples, self.whitener, tol)

    def _on_grid(self, single: Array, grid: int, tol: float) -> Level:
        def kernel(rows: slice, _: Workspace) -> list[Array]:
            block = np.array(self.samples[rows], order="C")
            block *= grid
            single[rows] = np.multiply(np.rint(block, out=block), 1 / grid, out=block)
            return [block.T @ block]

        # So near the identity, one term of the inverse root will do.
        covariance = block_means(single, kernel)[0]
        return Level(single, 1.5 * np.eye(self.size) - covariance / 2, tol)


@dataclass(frozen=True)
class Estimate:
    """A solver's answer, in the problem's white coordinates."""

    unmixing: Array
    gradient_norm: float
    n_iter: int
    details: dict[str, Any] = field(default_factory=dict)
    criterion: str = "full"  # as in Convergence
