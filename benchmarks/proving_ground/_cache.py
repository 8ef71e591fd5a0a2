"""Slow results that do not depend on the package, kept in the user's cache folder."""

from __future__ import annotations

import inspect
import os
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

import joblib
import mne
import pooch


def cached(compute: Callable[[], Any], code: Callable[..., Any], *key: Any) -> Any:
    """Return ``compute()``, stored until ``key``, MNE or the module of ``code`` changes."""
    source = Path(inspect.getfile(code)).read_bytes()
    name = joblib.hash((source, mne.__version__, repr(key)))
    path = pooch.os_cache("mne_icaplus_benchmarks") / f"{name}.pickle"
    if path.exists():
        return pickle.loads(path.read_bytes())
    result = compute()
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(f".{os.getpid()}")  # other processes may read meanwhile
    partial.write_bytes(pickle.dumps(result))
    partial.replace(path)
    return result
