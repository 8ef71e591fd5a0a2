"""Extended Infomax: the stochastic natural gradient of Lee et al. (1999)."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._base import (
    Array,
    Workspace,
    block_means,
    check_choice,
    check_count,
    check_flag,
    check_range,
)
from ._linalg import largest, tanh
from ._problem import Estimate, Level, Options, Problem
from ._signs import Signs, stability_margin

Score = Callable[[Array, Array], Array]

_MIN_RATE = 1e-3  # a whole pass then moves the weights by this much of the gradient
_DIVERGED_WEIGHT = 1e4
_FIRST_STEP = 0.4  # the learning rate times the block size
_CHECK_EVERY = 64


def _logistic(sources: Array, signs: Array) -> Array:
    scores = sources / 2
    return tanh(scores, scores)


def _pearson(sources: Array, signs: Array) -> Array:
    scores = tanh(sources, np.empty_like(sources))
    scores *= signs
    scores += sources
    return scores


def _hyperbolic_cauchy(sources: Array, signs: Array) -> Array:
    """Eq. 2.30, with b = 0 for super-Gaussian sources and 2 for the others."""
    shift = 1 - signs
    above, below = sources + shift, sources - shift
    centre = tanh(sources, np.empty_like(sources))
    return 2 * (tanh(above, above) + tanh(below, below) - centre)


_DENSITIES = {"pearson": _pearson, "hyperbolic_cauchy": _hyperbolic_cauchy}


@dataclass(frozen=True)
class InfomaxOptions(Options):
    """As in the paper, the learning rate multiplies the sum over a block."""

    AUTO_MAX_ITER: ClassVar[int] = 1000

    tol: float = 1e-3
    extended: bool = True
    density: str = "pearson"
    learning_rate: float | None = None
    block_size: int | None = None
    momentum: float = 0.5
    anneal: float = 0.8
    reduce_variance: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_flag("extended", self.extended)
        check_flag("reduce_variance", self.reduce_variance)
        check_choice("density", self._density_name, _DENSITIES)
        if self.learning_rate is not None:
            check_range("learning_rate", self.learning_rate)
        if self.block_size is not None:
            check_count("block_size", self.block_size)
        check_range("momentum", self.momentum, 0, 1, "[)")
        check_range("anneal", self.anneal, 0, 1, "(]")

    @property
    def _density_name(self) -> str:
        return str(self.density).lower().replace("-", "_")

    @property
    def score(self) -> Score:
        """The score function ψ of the sources and their signs."""
        return _DENSITIES[self._density_name] if self.extended else _logistic


class _Blocks:
    """Random blocks of samples, and how far each one's gradient was from the mean.

    That offset changes little from pass to pass. Subtracting it leaves the rule's
    fixed points alone, and removes the noise that would force the rate down.
    """

    def __init__(self, problem: Problem, size: int, reduce_variance: bool) -> None:
        self._rng, self._n_samples = problem.rng, len(problem.samples)
        self._count = self._n_samples // size
        self._rows = self._draw()
        # An offset is a matrix, which must take no more memory than its block.
        self._remembers = reduce_variance and size >= problem.size
        shape = (self._count if self._remembers else 0, problem.size, problem.size)
        self._offsets = np.zeros(shape, np.float32)

    def _draw(self) -> list[Array]:
        return np.array_split(self._rng.permutation(self._n_samples), self._count)

    def gradients(self, of_rows: Callable[[Array], Array]) -> Iterator[Array]:
        """Yield each block's gradient, in a new order."""
        if not self._remembers:
            yield from map(of_rows, self._draw())
            return
        for index in self._rng.permutation(self._count):
            gradient = of_rows(self._rows[index])
            quiet = gradient - self._offsets[index]
            self._offsets[index] = gradient
            yield quiet
        self._offsets -= self._offsets.mean(axis=0)

    def forget(self) -> None:
        """Drop the offsets of a pass that went wrong."""
        self._offsets[:] = 0


def fit_infomax(problem: Problem, options: InfomaxOptions) -> Estimate:
    """Run passes in random order, annealing, until the full gradient is small."""
    n_samples, monitor = len(problem.samples), problem.monitor
    block_size = options.block_size or max(16, int(2 * np.sqrt(n_samples)))
    block_size = min(int(block_size), n_samples)
    rate = float(options.learning_rate or _FIRST_STEP / block_size)
    matrix = np.eye(problem.size) if problem.given is None else problem.given
    signs, last_move, n_blow_ups = Signs(problem.size), np.zeros_like(matrix), 0
    blocks = _Blocks(problem, block_size, options.reduce_variance)

    for level in problem.levels(options.tol):
        while True:
            gradient_norm = _full_gradient(level, matrix, signs, options)
            monitor.record(gradient_norm)
            is_spent = monitor.n_iter >= options.budget or rate * n_samples < _MIN_RATE
            if gradient_norm <= level.tol or is_spent:
                break
            monitor.n_iter += 1
            moved = _one_pass(level, matrix, blocks, rate, signs.values, options)
            if moved is None:
                blocks.forget()
                rate, n_blow_ups = rate / 4, n_blow_ups + 1
                continue
            move, matrix = moved - matrix, moved
            # Passes that undo each other are noise, and only a lower rate quiets it.
            if np.vdot(move, last_move) < 0:
                rate *= options.anneal
            last_move = move
    details = {"learning_rate": rate, "n_blow_ups": n_blow_ups}
    switching = signs.details() if options.extended else {}
    return Estimate(matrix, gradient_norm, monitor.n_iter, {**details, **switching})


def _one_pass(
    level: Level,
    matrix: Array,
    blocks: _Blocks,
    rate: float,
    signs: Array,
    options: InfomaxOptions,
) -> Array | None:
    """Apply the rule to each block in turn; return None if the weights blow up."""
    dtype, score, momentum = level.samples.dtype, options.score, options.momentum
    weights = level.projector(matrix)
    signs = signs.astype(dtype)
    velocity = np.zeros_like(weights)

    def gradient_of(rows: Array) -> Array:
        sources = level.samples.take(rows, axis=0) @ weights
        gradient = sources.T @ score(sources, signs)
        gradient.flat[:: len(matrix) + 1] -= len(rows)
        return gradient

    with np.errstate(all="ignore"):
        for index, gradient in enumerate(blocks.gradients(gradient_of)):
            gradient *= (1 - momentum) * rate
            velocity *= momentum
            velocity += weights @ gradient
            weights -= velocity
            if not index % _CHECK_EVERY and not largest(weights) < _DIVERGED_WEIGHT:
                break
    if not largest(weights) < _DIVERGED_WEIGHT:
        return None
    return np.linalg.solve(level.whitener.T, weights.astype(np.float64)).T


def _full_gradient(
    level: Level, matrix: Array, signs: Signs, options: InfomaxOptions
) -> float:
    """Update the signs from all the samples, and return the gradient under them."""
    projector = level.projector(matrix)

    def kernel(rows: slice, work: Workspace) -> list[Array]:
        sources = work.product(level.samples[rows], projector)
        scores = options.score(sources, signs.values.astype(sources.dtype))
        sums = [work.cross(scores, sources)]
        if options.extended:
            tangents = tanh(sources, work.buffer("scores", len(matrix)))
            sums += [work.total(tangents**2), work.total(tangents * sources)]
        return sums

    products, *criterion = block_means(level.samples, kernel)
    if options.extended:
        margin = stability_margin(np.sum(matrix**2, axis=1), *criterion)
        if signs.update(margin).any():
            products = block_means(level.samples, kernel)[0]
    return largest(products - np.eye(len(matrix)))
