"""FastICA by the stabilised fixed-point iteration (Hyvärinen, 1999, eq. 20 to 23).

The symmetric variants update every component at once, and deflation one at a time.
Reloaded and adaptive deflation follow Miettinen, Nordhausen and Taskinen (2018).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ..._base import (
    Array,
    Workspace,
    block_means,
    check_choice,
    check_count,
    check_flag,
    check_range,
)
from .._canonical import skew_signs
from .._linalg import largest, nearest_orthogonal, random_rotation
from .._problem import Estimate, Level, Monitor, Options, Problem
from .nonlinearities import ADAPTIVE_DEFAULTS, Nonlinearity, as_nonlinearity


@dataclass(frozen=True)
class FastICAOptions(Options):
    """What all the variants share."""

    AUTO_MAX_ITER: ClassVar[int] = 5000

    nonlinearity: Any = "tanh"
    a1: float = 1.0
    a2: float = 1.0
    step: float = 1.0
    n_init: int = 1
    sample_fraction: float = 1.0
    n_extract: int | None = None
    whiten: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range("a1", self.a1)
        check_range("a2", self.a2)
        check_range("step", self.step, 0, 1, "(]")
        check_range("sample_fraction", self.sample_fraction, 0, 1, "(]")
        check_count("n_init", self.n_init)
        check_flag("whiten", self.whiten)
        if self.n_extract is not None:
            check_count("n_extract", self.n_extract)
        self.candidates()

    @property
    def wants_white_samples(self) -> bool:
        """Whether the solver works on a whitened copy of the data."""
        return bool(self.whiten)

    def candidates(self) -> list[Nonlinearity]:
        """Return the nonlinearities among which the method may choose."""
        return [as_nonlinearity(self.nonlinearity, self.a1, self.a2)]

    def n_rows(self, size: int) -> int:
        """Return how many of ``size`` components to extract."""
        if self.n_extract is not None and self.n_extract > size:
            raise ValueError(
                f"n_extract is {self.n_extract}, but there are only {size} components."
            )
        return int(self.n_extract or size)


@dataclass(frozen=True)
class SymmetricOptions(FastICAOptions):
    """The variants that update every component at once."""

    decorrelation: str = "eigen"
    accelerate: bool = True
    squared: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_flag("accelerate", self.accelerate)
        check_choice("decorrelation", self.decorrelation, ("eigen", "iterative"))


@dataclass(frozen=True)
class AdaptiveOptions(FastICAOptions):
    """Deflation with a choice of nonlinearity for each component."""

    nonlinearities: Any = ADAPTIVE_DEFAULTS

    def candidates(self) -> list[Nonlinearity]:
        """Return the nonlinearities among which the method may choose."""
        given = self.nonlinearities
        if isinstance(given, (str, Nonlinearity)) or callable(given):
            given = [given]
        if not hasattr(given, "__len__") or not len(given):
            raise ValueError(f"nonlinearities must list one or more, but is {given!r}.")
        return [as_nonlinearity(each, self.a1, self.a2) for each in given]


_WINDOW = 12
_SMALLEST_STEP = 1e-4
_SUBSAMPLE_PATIENCE = 3


@dataclass(frozen=True)
class FixedPointTerms:
    """The terms of the fixed-point update, for each row w of an orthonormal matrix."""

    gradient: Array  # E[z g] - β w, where β = E[y g]
    curvature: Array  # β - E[g']
    scale: Array  # the size of g, by which the gradient is judged
    contrast: Array | None  # E[G(y)] - E[G(Gaussian)]


def fixed_point_terms(
    level: Level, rows: Array, nonlinearity: Nonlinearity, *, contrast: bool = False
) -> FixedPointTerms:
    """Make one pass.

    On unwhitened data the whitener F enters twice, as ``F' F``. That is the inverse
    covariance, and this is then eq. 22.
    """
    projector = level.projector(rows)

    def kernel(samples: slice, work: Workspace) -> list[Array]:
        block = level.samples[samples]
        sources = work.product(block, projector)
        scores, slopes = nonlinearity._scores(sources, work)
        sums = [work.cross(scores, block), slopes]
        if contrast:
            sums.append(work.total(nonlinearity._contrast(sources)))
        return sums

    products, slopes, *rest = block_means(level.samples, kernel)
    products = products @ level.whitener.T
    if not np.isfinite(products).all():
        raise ValueError(
            f"The nonlinearity {nonlinearity.name!r} overflows on these data. Use a "
            'bounded one, such as "tanh", or remove the largest samples.'
        )
    beta = np.sum(products * rows, axis=1)
    scale = np.maximum(np.maximum(abs(beta), abs(slopes)), np.finfo(float).eps)
    gradient = products - beta[:, None] * rows
    return FixedPointTerms(
        gradient, beta - slopes, scale, rest[0] if contrast else None
    )


# Takes a level, the rows and the step; gives their gradient norm and the next rows.
Update = Callable[[Level, Array, float], tuple[float, Array]]


class Iteration:
    """Rows on their way to a fixed point, with a step that halves when they cycle."""

    def __init__(self, rows: Array, problem: Problem, options: FastICAOptions) -> None:
        self.rows = rows
        self.n_iter = 0
        self.step = float(options.step)
        self.gradient_norm = np.inf
        self._problem, self._options = problem, options

    def run(self, level: Level, update: Update) -> None:
        """Iterate until the level's tolerance, or the end of the budget."""
        if self._options.sample_fraction < 1 and not self.n_iter:
            self._run_on_subsamples(level, update)
        anchor, path, norms = self.rows, 0.0, []
        while True:
            self.gradient_norm, following = update(level, self.rows, self.step)
            self._problem.monitor.record(self.gradient_norm)
            if self.gradient_norm <= level.tol or self.n_iter >= self._options.budget:
                return
            path += float(np.linalg.norm(following - self.rows))
            norms.append(self.gradient_norm)
            self._advance(following)
            if len(norms) < _WINDOW:
                continue
            half = _WINDOW // 2
            is_shrinking = max(norms[half:]) < 0.7 * max(norms[:half])
            if not is_shrinking and np.linalg.norm(self.rows - anchor) < 0.4 * path:
                if not level.is_final and self.gradient_norm < 10 * level.tol:
                    return  # rounding, not a cycle
                self.step = max(self.step / 2, _SMALLEST_STEP)
            anchor, path, norms = self.rows, 0.0, []

    def _run_on_subsamples(self, level: Level, update: Update) -> None:
        """Draw afresh at each iteration, until the draws' own noise is all there is."""
        n_samples = len(level.samples)
        n_drawn = max(1, round(self._options.sample_fraction * n_samples))
        best, idle = np.inf, 0
        while idle < _SUBSAMPLE_PATIENCE and self.n_iter < self._options.budget:
            drawn = np.sort(self._problem.rng.choice(n_samples, n_drawn, replace=False))
            subset = level.subset(drawn, level.tol)
            if subset is None:
                return
            norm, following = update(subset, self.rows, self.step)
            self._problem.monitor.record(norm, subset.fraction)
            best, idle = min(best, norm), 0 if norm < best else idle + 1
            self._advance(following)

    def _advance(self, rows: Array) -> None:
        self.rows = rows
        self.n_iter += 1
        self._problem.monitor.n_iter += 1


def best_of_starts(
    problem: Problem, options: FastICAOptions, fit: Callable[[Problem, Array], Estimate]
) -> Estimate:
    """Fit from the start and ``n_init - 1`` random ones; keep the least Gaussian."""
    if options.n_init == 1:
        return fit(problem, problem.orthogonal_start())
    nonlinearity = options.candidates()[0]
    exact = Level(problem.samples, problem.whitener, options.tol)
    runs: list[tuple[tuple[bool, float], Estimate, Monitor]] = []
    for index in range(options.n_init):
        start = random_rotation(problem.size, problem.rng) if index else None
        attempt = replace(problem, monitor=problem.monitor.fork())
        estimate = fit(attempt, problem.orthogonal_start() if start is None else start)
        has_integral = nonlinearity.G is not None
        found = fixed_point_terms(
            exact, estimate.unmixing, nonlinearity, contrast=has_integral
        )
        distances = found.curvature if found.contrast is None else found.contrast
        # Runs that end at the same optimum must not be told apart by rounding.
        negentropy = float(f"{np.sum(distances**2):.6g}")
        merit = (estimate.gradient_norm <= options.tol, negentropy)
        runs.append((merit, estimate, attempt.monitor))
    _, best, monitor = max(runs, key=lambda run: run[0])
    problem.monitor.adopt(monitor)
    contrasts = np.array([merit[1] for merit, _, _ in runs])
    return replace(best, details={**best.details, "contrasts": contrasts})


_MAX_DECORRELATIONS = 200
_SMALL_STEP = 0.1


def _decorrelate_iteratively(matrix: Array) -> Array:
    """Apply eq. 26 of Hyvärinen (1999), which needs no decomposition."""
    rows = matrix / np.sqrt(np.linalg.norm(matrix @ matrix.T, 1))
    for _ in range(_MAX_DECORRELATIONS):
        overlap = rows @ rows.T
        rows = 1.5 * rows - 0.5 * overlap @ rows
        if largest(overlap - np.eye(len(rows))) < 1e-9:
            return rows
    return nearest_orthogonal(matrix)  # it is singular, and the iteration cannot end


class _Momentum:
    """Add momentum while the iteration takes small steps in one direction.

    On real data it does so for hundreds of steps. Where it converges fast, or
    changes course, this adds nothing, and the fixed points are the same.
    """

    def __init__(self) -> None:
        self._reached: Array | None = None
        self._length = 0.0
        self._run = 0

    def push(self, rows: Array, reached: Array) -> Array:
        """Return where to go on from, given that ``rows`` led to ``reached``."""
        step = reached - rows
        stride = step if self._reached is None else reached - self._reached
        length = float(np.linalg.norm(step))
        is_slow = self._run or length > 0.7 * self._length
        is_steady = (
            is_slow and largest(step) < _SMALL_STEP and np.vdot(step, stride) > 0
        )
        self._run = self._run + 1 if is_steady else 0
        self._reached, self._length = reached, length
        if self._run < 2:
            return reached
        return nearest_orthogonal(reached + self._run / (self._run + 3) * stride)


def fit_symmetric(problem: Problem, options: SymmetricOptions) -> Estimate:
    """Maximise the sum of the contrasts' sizes, or of their squares."""
    nonlinearity = options.candidates()[0]
    is_iterative = options.decorrelation == "iterative"
    decorrelate = _decorrelate_iteratively if is_iterative else nearest_orthogonal

    def update(level: Level, rows: Array, step: float) -> tuple[float, Array]:
        found = fixed_point_terms(level, rows, nonlinearity, contrast=options.squared)
        weights = np.where(found.curvature < 0, -1.0, 1.0)
        if found.contrast is not None:
            weights *= np.maximum(abs(found.contrast), np.finfo(float).eps)
        gradient = weights[:, None] * found.gradient
        scale = abs(weights) * found.scale
        within = gradient @ rows.T
        norm = max(
            largest((within - within.T) / np.add.outer(scale, scale)),
            largest((gradient - within @ rows) / scale[:, None]),
        )
        # Rows keep their lengths of eq. 20, which the fixed points depend on.
        forward = (weights * found.curvature)[:, None] * rows
        return norm, decorrelate(forward + step * gradient)

    def fit(problem: Problem, start: Array) -> Estimate:
        state = Iteration(start[: options.n_rows(problem.size)], problem, options)
        momentum = _Momentum()

        def pushed(level: Level, rows: Array, step: float) -> tuple[float, Array]:
            norm, reached = update(level, rows, step)
            is_whole = level.fraction == 1  # the noise of a subsample is no direction
            return norm, momentum.push(rows, reached) if is_whole else reached

        for level in problem.levels(options.tol):
            state.run(level, pushed if options.accelerate else update)
        details = {"step": state.step}
        return Estimate(state.rows, state.gradient_norm, state.n_iter, details)

    return best_of_starts(problem, options, fit)


def fit_deflation(problem: Problem, options: FastICAOptions) -> Estimate:
    """Extract the components in the order of the start's rows."""
    chosen = options.candidates() * problem.size
    return best_of_starts(
        problem,
        options,
        lambda attempt, start: deflate(attempt, options, start, chosen),
    )


def deflate(
    problem: Problem,
    options: FastICAOptions,
    start: Array,
    nonlinearities: Sequence[Nonlinearity],
) -> Estimate:
    """Refine each row in turn, with its own nonlinearity."""
    n_rows = options.n_rows(problem.size)
    states = [Iteration(row[None], problem, options) for row in start[:n_rows]]
    for level in problem.levels(options.tol):
        found = np.empty((0, problem.size))
        for state, nonlinearity in zip(states, nonlinearities, strict=False):
            state.rows = _orthonormalise(state.rows, found)
            if len(found) < problem.size - 1:
                state.run(level, _one_unit(found, nonlinearity))
            else:  # one direction is left
                state.gradient_norm = 0.0
            found = np.vstack([found, state.rows])
    worst = max(state.gradient_norm for state in states)
    problem.monitor.record(worst)
    counts = np.array([state.n_iter for state in states])
    details = {"n_iter_each": counts, "steps": np.array([s.step for s in states])}
    return Estimate(found, worst, int(counts.max()), details)


def _orthonormalise(row: Array, found: Array) -> Array:
    rest = row - row @ found.T @ found
    if np.linalg.norm(rest) < 1e-3:  # an earlier component ended where this starts
        free = np.eye(row.size) - found.T @ found
        rest = free[[free.diagonal().argmax()]]
    rest -= rest @ found.T @ found
    return rest / np.linalg.norm(rest)


def _one_unit(found: Array, nonlinearity: Nonlinearity) -> Update:
    def update(level: Level, row: Array, step: float) -> tuple[float, Array]:
        drawn = fixed_point_terms(level, row, nonlinearity)
        gradient = drawn.gradient - drawn.gradient @ found.T @ found
        norm = float(np.linalg.norm(gradient) / drawn.scale[0])
        if not norm:
            return norm, row
        curvature = drawn.curvature[0]
        moved = abs(curvature) * row + np.copysign(step, curvature) * gradient
        return norm, _orthonormalise(moved / np.linalg.norm(moved), found)

    return update


def alpha(mean: Array, square: Array, product: Array, slope: Array) -> Array:
    """Return the criterion α from E[g], E[g²], E[g z] and E[g'], for unit z."""
    with np.errstate(divide="ignore", invalid="ignore"):
        value = (square - mean**2 - product**2) / (product - slope) ** 2
    return np.where(np.isnan(value), np.inf, value)


def sample_alphas(
    samples: Array, unmixing: Array, nonlinearities: Sequence[Nonlinearity]
) -> Array:
    """Return α, by nonlinearity and source, for sources of unit variance."""

    def kernel(rows: slice, work: Workspace) -> list[Array]:
        sources = samples[rows] @ unmixing.T
        sums = []
        for nonlinearity in nonlinearities:
            scores, slopes = nonlinearity._scores(sources, work)
            terms = (scores, scores**2, scores * sources)
            sums.append(np.array([*map(work.total, terms), slopes]))
        return sums

    return np.array([alpha(*means) for means in block_means(samples, kernel)])


def fit_ordered(problem: Problem, options: FastICAOptions) -> Estimate:
    """Extract first the component that can be estimated most precisely."""
    candidates = options.candidates()
    start = problem.orthogonal_start()
    # One-tailed nonlinearities tell left from right, so orient the sources first.
    start = start * skew_signs(problem.samples, start @ problem.whitener)[:, None]
    alphas = sample_alphas(problem.samples, start @ problem.whitener, candidates)
    usable = np.where(alphas > 0, alphas, np.inf)
    order = np.argsort(usable.min(axis=0), kind="stable")
    chosen = [candidates[index] for index in usable.argmin(axis=0)[order]]
    estimate = deflate(problem, options, start[order], chosen)
    n_iterated = min(len(estimate.unmixing), problem.size - 1)
    details = {
        "nonlinearities": [each.name for each in chosen[:n_iterated]],
        "candidates": [each.name for each in candidates],
        "alphas": alphas[:, order],
    }
    return replace(estimate, details={**estimate.details, **details})
