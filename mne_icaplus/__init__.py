"""Fast, reproducible ICA and artifact removal for MNE-Python.

Importing this package adds the names in ``METHODS`` to MNE's own ``ICA`` class.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

from mne.preprocessing import ICA

from ._version import __version__
from .plugin import register as _register
from .solvers import (
    METHODS,
    Convergence,
    ConvergenceWarning,
    Nonlinearity,
    OnlineFastICA,
    Solution,
    solve,
    sparse_code_shrinkage,
)

if TYPE_CHECKING:
    from . import datasets, metrics, viz
    from .artifacts import (
        THRESHOLDS,
        ComponentLabels,
        classify_components,
        remove_artifacts,
    )
    from .cleaning import Cleaning, clean, clean_runs
    from .faults import FAULT_THRESHOLDS, Faults, find_faults
    from .reproducibility import Reproducibility, WhiteningLevel, check_reproducibility
    from .study import (
        Outcome,
        Study,
        apply_study,
        clean_study,
        hand_over,
        read_cleaning,
        summarize_study,
    )

__all__ = [
    "FAULT_THRESHOLDS",
    "ICA",
    "METHODS",
    "THRESHOLDS",
    "Cleaning",
    "ComponentLabels",
    "Convergence",
    "ConvergenceWarning",
    "Faults",
    "Nonlinearity",
    "OnlineFastICA",
    "Outcome",
    "Reproducibility",
    "Solution",
    "Study",
    "WhiteningLevel",
    "__version__",
    "apply_study",
    "check_reproducibility",
    "classify_components",
    "clean",
    "clean_runs",
    "clean_study",
    "datasets",
    "find_faults",
    "hand_over",
    "metrics",
    "read_cleaning",
    "remove_artifacts",
    "solve",
    "sparse_code_shrinkage",
    "summarize_study",
    "viz",
]


def __getattr__(name: str) -> Any:
    """Import the rest on first use, so that a script that only fits starts at once."""
    if name in ("datasets", "decoding", "metrics", "viz"):
        return _import_module(f".{name}", __name__)
    if name in __all__:
        for part in ("faults", "artifacts", "cleaning", "reproducibility", "study"):
            if hasattr(module := _import_module(f".{part}", __name__), name):
                return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)


_register()
