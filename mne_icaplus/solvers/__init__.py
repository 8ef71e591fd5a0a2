"""ICA of plain arrays. Nothing here imports MNE."""

from ._checks import (
    as_samples,
    check_channel_count,
    check_sample_count,
    count_components,
    first_non_finite,
    supported_components,
)
from ._fastica.fit import alpha
from ._fastica.nonlinearities import Nonlinearity, as_nonlinearity
from ._fastica.online import OnlineFastICA
from ._problem import HISTORY, Monitor, Options
from ._result import Convergence, ConvergenceWarning, Solution
from ._shrinkage import garrote_gain, sparse_code_shrinkage
from ._solve import METHODS, decompose, parse_options, solve
from ._whitening import PrincipalAxes, principal_axes, project

__all__ = [
    "METHODS",
    "Convergence",
    "ConvergenceWarning",
    "Nonlinearity",
    "OnlineFastICA",
    "Solution",
    "solve",
    "sparse_code_shrinkage",
]
