"""``picard_adaptive``: maximum likelihood with learnt densities."""

from __future__ import annotations

from functools import partial

from .._likelihood.fit import LikelihoodOptions, Search
from .._linalg import unit_rows
from .._problem import Estimate, Problem
from .densities import Densities
from .objective import ProfileLikelihood

_ROUGH = 1e-3  # with no warm-up, fixed densities bring the gradient down to this


def fit_adaptive(problem: Problem, options: LikelihoodOptions) -> Estimate:
    """Maximise the likelihood over the unmixing matrix and the densities."""
    search, densities = Search(problem, options), Densities(problem.size)
    for index, level in enumerate(search.levels()):
        is_first = not index and not search.descent.exhausted
        is_far = is_first and problem.given is None
        if is_far and not options.is_smooth:
            rough = max(level.tol, _ROUGH)
            search.minimise(search.likelihood(level, "h2"), level, rough)
            search.descent.forget()
        search.matrix = unit_rows(search.matrix)
        objective = partial(ProfileLikelihood, level, densities, options.lambda_min)
        if is_first and options.is_smooth:
            search.flow(objective(anneal=is_far), level.tol)
        search.minimise(objective(), level, level.tol)
    return search.estimate({"entropies": densities.entropies})
