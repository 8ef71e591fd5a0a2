"""ICA of plain arrays. Nothing here imports MNE."""

from ._fastica.nonlinearities import Nonlinearity
from ._fastica.online import OnlineFastICA
from ._result import Convergence, ConvergenceWarning, Solution
from ._shrinkage import sparse_code_shrinkage
from ._solve import solve
from ._table import METHODS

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
