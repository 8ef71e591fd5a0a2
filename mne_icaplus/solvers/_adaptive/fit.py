"""``picard_adaptive``: a rough fit with fixed densities, and then learnt ones."""

from __future__ import annotations

from functools import partial

from .._likelihood.fit import LikelihoodOptions, Search
from .._linalg import unit_rows
from .._problem import Estimate, Problem
from .densities import Densities
from .objective import ProfileLikelihood

_ROUGH = 1e-3  # the gradient at which the densities begin to be learnt


def fit_adaptive(problem: Problem, options: LikelihoodOptions) -> Estimate:
    """Maximise the likelihood over the unmixing matrix and the densities."""
    search, densities = Search(problem, options), Densities(problem.size)
    for index, level in enumerate(search.levels()):
        is_first = not index and not search.descent.exhausted
        if is_first and problem.given is None:
            rough = max(level.tol, _ROUGH)
            if options.is_smooth:
                search.choose_basin(level, rough)
            else:
                search.minimise(search.likelihood(level, "h2"), level, rough)
                search.descent.forget()
        search.matrix = unit_rows(search.matrix)
        objective = partial(ProfileLikelihood, level, densities, options.lambda_min)
        if is_first and options.is_smooth:
            search.flow(objective(), level.tol)
        search.minimise(objective(), level, level.tol)
    return search.estimate({"entropies": densities.entropies})
