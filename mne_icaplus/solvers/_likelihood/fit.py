"""The likelihood methods: their options, and the phases of a fit."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..._base import Array, check_choice, check_count, check_flag, check_range, threaded
from .._compiled import processor_for
from .._lbfgs import LBFGS, Objective, Point
from .._linalg import largest, nearest_orthogonal, quantise, square_lengths
from .._problem import SINGLE_FLOOR, Estimate, Level, Options, Problem
from .._signs import Signs
from .._warm_up import FEWEST_STEPS, MinibatchObjective, warm_up
from .minibatch import MinibatchLikelihood, count_batches, split_minibatches
from .objective import (
    Likelihood,
    OrthogonalLikelihood,
    TanhMoments,
    stationary_scale,
    tanh_moments,
)

#: A component with less interference correlates at 0.99 between fits of the same data.
#: The components that a fit finds in Gaussian noise have about 0.2.
MAX_INTERFERENCE = 0.03
_N_SEGMENTS = 32


def interference(samples: Array, unmixing: Array, moments: TanhMoments) -> Array:
    """Estimate each component's interference-to-signal ratio from sampling error.

    This is the asymptotic variance of Miettinen, Nordhausen and Taskinen (2018), summed
    over the other components. With φ(y) = tanh y - c y uncorrelated with y,

        ISR_i = Σ_j Var[mean of φ(y_i) y_j] / (E[φ'(y_i)]² E[y_i²] E[y_j²]).

    The variance is taken across consecutive segments, so it holds for filtered data too.

    Parameters
    ----------
    samples : ndarray, shape (n_samples, n_components)
        White samples, in the order of time.
    unmixing : ndarray, shape (n_components, n_components)
    moments : TanhMoments
        Of those sources, to order 1.
    """
    assert moments.square is not None
    variances = square_lengths(unmixing)
    slopes = moments.cross.diagonal() / variances
    segments = np.array_split(samples, _N_SEGMENTS)

    def squared_sums(index: int) -> Array:
        sources = segments[index].astype(np.float32) @ unmixing.T.astype(np.float32)
        scores = np.tanh(sources) - slopes.astype(np.float32) * sources
        sums = scores.T @ sources
        np.fill_diagonal(sums, 0)
        return sums**2 @ (1 / variances)

    with threaded() as team:
        noise = np.sum(team.map(squared_sums, _N_SEGMENTS), axis=0) / len(samples) ** 2
    with np.errstate(divide="ignore", invalid="ignore"):
        return noise / (variances * (1 - moments.square - slopes) ** 2)


class Restricted:
    """An objective in which no two unidentified components move against each other."""

    def __init__(self, objective: Objective, identified: Array) -> None:
        self._objective, self.move = objective, objective.move
        self._free = (
            identified[:, None] | identified | np.eye(len(identified), dtype=bool)
        )

    def evaluate(self, matrix: Array, *, curvature: bool) -> Point:
        """Return the point, with zeros for the entries of the gradient that are held."""
        return self._masked(self._objective.evaluate(matrix, curvature=curvature))

    def adapt(self, point: Point) -> Point:
        """Let the objective change its densities."""
        return self._masked(self._objective.adapt(point))

    def _masked(self, point: Point) -> Point:
        gradient = point.gradient * self._free
        return replace(point, gradient=gradient, gradient_norm=largest(gradient))


_SINGLE_TOL_SHARE = (
    0.8  # of the tolerance, in float32: then float64 has only to confirm it
)
# Each unidentified component adds 5 to 10 iterations, of n² T multiplications. A default
# fit converges on all of them if they are few, or if that product means about 10 s or less.
_FEW_UNIDENTIFIED, _AFFORDABLE_PRODUCT = 64, 1e11
_STEPS_BETWEEN_COUNTS = 64


@dataclass(frozen=True)
class LikelihoodOptions(Options):
    """The settings of the one optimiser behind the likelihood methods."""

    criterion: str = "auto"
    extended: bool = True
    smooth: bool = True
    m: int = 25
    lambda_min: float = 0.01
    ls_tries: int = 10
    subsample: bool = True
    portable: bool | None = None
    hessian: str | None = "h2"
    orthogonal: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("extended", "smooth", "subsample"):
            check_flag(name, getattr(self, name))
        if self.portable is not None:
            check_flag("portable", self.portable)
        check_choice("criterion", self.criterion, ("auto", "full"))
        check_count("m", self.m, 0)
        check_count("ls_tries", self.ls_tries)
        check_range("lambda_min", self.lambda_min)
        check_choice("hessian", self.hessian, ("h1", "h2", None))

    @property
    def is_smooth(self) -> bool:
        """Whether the fit begins with the warm-up, without which it is not portable."""
        return self.smooth or bool(self.portable)


class Search:
    """One fit: the warm-up approaches a local optimum, and L-BFGS converges to it."""

    def __init__(self, problem: Problem, options: LikelihoodOptions) -> None:
        self._problem, self._options = problem, options
        self.signs = Signs(problem.size)
        self._is_given = self._keep_scale = problem.given is not None
        if options.orthogonal:
            self.matrix = problem.orthogonal_start()
        elif problem.given is not None:
            self.matrix = problem.given
        else:
            self.matrix = self._at_stationary_scale()
        self.lbfgs = LBFGS(
            self.matrix.size,
            problem.monitor,
            options.budget,
            options.m,
            options.ls_tries,
        )
        self._batches: list[Array] = []
        self._outliers = np.empty(0)
        self._gradient_norm = np.inf
        self._single: Level | None = None  # the first level, which is the cheapest
        self._identified = np.zeros(problem.size, bool)
        self._is_restricted = False

    def levels(self) -> Iterator[Level]:
        """Yield the levels; once the iterations are used up, only the last."""
        for level in self._all_levels():
            self._single = self._single or level
            if level.is_final or not self.lbfgs.exhausted:
                yield level

    def _all_levels(self) -> Iterator[Level]:
        problem, options = self._problem, self._options
        if not options.is_smooth:
            yield from problem.levels(options.tol)
            return
        count = count_batches(*problem.samples.shape) if options.subsample else 1
        single, self._batches, self._outliers = split_minibatches(
            problem.samples, count
        )
        yield Level(
            single, problem.whitener, max(_SINGLE_TOL_SHARE * options.tol, SINGLE_FLOOR)
        )
        yield Level(problem.samples, problem.whitener, options.tol)

    def warm_up_tanh(self, level: Level) -> None:
        """Run the warm-up with the fixed, tanh-based scores."""
        options, is_cautious = self._options, not self._is_given
        # H1 understates the curvature of dependent sources, so fixed steps diverge.
        likelihood = self.likelihood(level, "h2")
        if options.extended and not self._is_given:
            start = quantise(self.matrix)
            margin = likelihood.margin(start, tanh_moments(level, start, 1))
            self.signs.begin(margin, is_cautious)
            if not options.orthogonal:
                self.matrix = self._at_stationary_scale()
        elif options.extended:
            likelihood.adapt(likelihood.evaluate(quantise(self.matrix), curvature=True))
        signs = self.signs if options.extended else None
        self.warm_up(
            MinibatchLikelihood(
                likelihood,
                self._batches,
                self._outliers,
                signs,
                is_cautious=is_cautious,
            ),
            level.tol,
        )

    def warm_up(self, objective: MinibatchObjective, tol: float) -> None:
        """Run the warm-up on any loss."""
        self.matrix = warm_up(
            objective,
            self.matrix,
            self._problem.monitor,
            tol=tol,
            last_iteration=self.lbfgs.last_iteration,
            fewest_steps=0 if self._is_given else FEWEST_STEPS,
            is_settled=self._is_settled,
        )
        if self._options.orthogonal:
            self.matrix = nearest_orthogonal(self.matrix)
        self._keep_scale = True

    def _is_settled(self, step: int, matrix: Array) -> bool:
        """Tell whether the full criterion is too slow, and no more components emerge."""
        if not step or step % _STEPS_BETWEEN_COUNTS or not self._is_full_fit_slow():
            return False
        n_before, self._identified = self._identified.sum(), self._identify(matrix)
        self._is_restricted = (
            step > _STEPS_BETWEEN_COUNTS
            and bool(self._identified.sum() <= n_before)
            and self._is_full_fit_slow()
        )
        return self._is_restricted

    def _is_full_fit_slow(self) -> bool:
        n_samples, size = self._problem.samples.shape
        n_unidentified = int(np.sum(~self._identified))
        return (
            self._options.criterion == "auto"
            and n_unidentified > _FEW_UNIDENTIFIED
            and n_unidentified * size**2 * n_samples > _AFFORDABLE_PRODUCT
        )

    def _identify(self, matrix: Array) -> Array:
        assert self._single is not None
        unmixing = matrix if self._options.extended else matrix / 2
        moments = tanh_moments(self._single, unmixing, 1)
        return interference(self._problem.samples, unmixing, moments) < MAX_INTERFERENCE

    def likelihood(self, level: Level, hessian: str | None) -> Likelihood:
        """Return the loss on that level, for the scores that are made of tanh."""
        options, keep_scale = self._options, self._keep_scale or self.lbfgs.exhausted
        self._keep_scale = False
        return (OrthogonalLikelihood if options.orthogonal else Likelihood)(
            level,
            self.signs,
            extended=options.extended,
            hessian=hessian,
            lambda_min=options.lambda_min,
            keep_scale=keep_scale,
        )

    def minimise(self, objective: Objective, level: Level, tol: float) -> None:
        """Run L-BFGS on an objective of that level."""
        if self._is_restricted:
            objective = Restricted(objective, self._identified)
        point = self.lbfgs.minimise(
            objective, self.matrix, tol, may_stall=not level.is_final
        )
        self.matrix, self._gradient_norm = point.matrix, point.gradient_norm

    def estimate(self, details: Mapping[str, Array]) -> Estimate:
        """Return the result of the fit."""
        is_compiled = processor_for(np.empty(0, np.float32), "tanh") is not None
        is_wanted = self._options.is_smooth and self._options.portable is not False
        if not self._is_restricted:
            self._identified = self._identify(self.matrix)
        return Estimate(
            self.matrix,
            self._gradient_norm,
            self._problem.monitor.n_iter,
            {
                **details,
                "identified": self._identified,
                "portable": is_wanted and is_compiled,
            },
            "identified" if self._is_restricted else "full",
        )

    def _at_stationary_scale(self) -> Array:
        deviations = stationary_scale(self.signs.values, self._options.extended)
        return deviations[:, None] * self._problem.orthogonal_start()


def fit_likelihood(problem: Problem, options: LikelihoodOptions) -> Estimate:
    """Maximise the likelihood."""
    search = Search(problem, options)
    for index, level in enumerate(search.levels()):
        if options.is_smooth and not index and not search.lbfgs.exhausted:
            search.warm_up_tanh(level)
        search.minimise(search.likelihood(level, options.hessian), level, level.tol)
    return search.estimate(search.signs.details() if options.extended else {})
