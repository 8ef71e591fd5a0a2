"""Kernels that are compiled on first use. NumPy does their work where they cannot run."""

from __future__ import annotations

import os
import sys
import threading
from typing import TYPE_CHECKING

import numpy as np

from ..._base import Array, check_choice, warn

if TYPE_CHECKING:
    from .processor import Processor

_VARIABLE = "MNE_ICAPLUS_KERNELS"
_processors: dict[str, Processor | None] = {}  # None where NumPy has taken over
_lock = threading.Lock()


def processor_for(samples: Array, kernel: str) -> Processor | None:
    """Return this machine with that kernel loaded, if it can sweep those samples."""
    instructions = os.environ.get(_VARIABLE) or "native"
    check_choice(_VARIABLE, instructions, ("native", "avx2", "baseline", "off"))
    if samples.dtype != np.float32 or instructions == "off" or sys.maxsize < 2**32:
        return None
    with _lock:
        try:
            if instructions not in _processors:
                from .processor import Processor

                found = Processor(instructions)
                _processors[instructions] = found if found.has_fma else None
            if processor := _processors[instructions]:
                processor.load(kernel)
        except Exception as error:  # LLVM has no error type of its own
            _processors[instructions] = None
            if not _is_not_installed(error):
                _warn_of(error)
        return _processors[instructions]


def _is_not_installed(error: Exception) -> bool:
    """Tell the one cause that needs no warning: llvmlite has no wheel for some systems."""
    return isinstance(error, ModuleNotFoundError) and error.name == "llvmlite"


def _warn_of(error: Exception) -> None:
    version = getattr(sys.modules.get("llvmlite"), "__version__", "of unknown version")
    cause = " ".join(str(error).split())[:200]
    warn(
        f"The fast kernels could not be compiled with llvmlite {version} "
        f"({type(error).__name__}: {cause}). NumPy does their work, more slowly. To "
        f"silence this, set {_VARIABLE}=off."
    )
