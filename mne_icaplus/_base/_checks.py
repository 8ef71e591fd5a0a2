"""Checks of arguments and of memory, and warnings that point at the calling line."""

from __future__ import annotations

import os
import re
import sys
import warnings
from collections.abc import Collection
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np


def check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    """Refuse a value that is not among the choices."""
    if not (value is None or isinstance(value, str)) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"{name} must be one of {listed}, but is {value!r}.")


def check_flag(name: str, value: Any) -> None:
    """Refuse anything but a truth value: the text "False" would count as true."""
    if not isinstance(value, (Integral, np.bool_)) or value not in (0, 1):
        raise TypeError(f"{name} must be True or False, but is {value!r}.")


def check_count(name: str, value: Any, least: int = 1) -> None:
    """Refuse anything but a whole number from ``least`` up."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, but is {value!r}.")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, but is {value}.")


def check_range(
    name: str, value: Any, low: float = 0, high: float = np.inf, ends: str = "()"
) -> None:
    """Refuse a number outside an interval whose ``ends`` are like "(]"."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, but is {value!r}.")
    number = float(value)
    on_closed_end = (number, ends[0]) == (low, "[") or (number, ends[1]) == (high, "]")
    if not (low < number < high or on_closed_end):
        interval = f"{ends[0]}{low:g}, {high:g}{ends[1]}"
        raise ValueError(f"{name} must lie in {interval}, but is {value}.")


_ALWAYS_FITS = 2**25


def _read_number(path: str, pattern: str = r"^(\d+)") -> float | None:
    try:
        found = re.search(pattern, Path(path).read_text(), re.MULTILINE)
    except OSError:
        return None
    return float(found[1]) if found else None


def _available_bytes() -> float:
    """Return the least that the machine, its container and ``ulimit`` allow."""
    room = [float("inf")]
    if free := _read_number("/proc/meminfo", r"^MemAvailable:\s+(\d+)"):
        room.append(1024 * free)
    elif hasattr(os, "sysconf"):
        room.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))

    def used(name: str) -> float:
        return 1024 * (_read_number("/proc/self/status", rf"^{name}:\s+(\d+)") or 0)

    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        if limit := _read_number(f"/sys/fs/cgroup/{name}"):
            room.append(limit - used("RssAnon"))
    if sys.platform != "win32":
        import resource

        caps = {"VmSize": resource.RLIMIT_AS, "VmData": resource.RLIMIT_DATA}
        for name, kind in caps.items():
            if (cap := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                room.append(cap - used(name))
    return max(0.0, min(room))


def require_memory(n_bytes: float, purpose: str, remedy: str) -> None:
    """Raise a MemoryError that gives the estimate and the remedy."""
    if n_bytes > _ALWAYS_FITS and n_bytes > (available := _available_bytes()):
        raise MemoryError(
            f"About {n_bytes / 1e9:.2f} GB of memory is needed for {purpose}, and "
            f"{available / 1e9:.2f} GB is available. {remedy}"
        )


_PACKAGE = os.path.dirname(os.path.dirname(__file__))


def warn(message: str, category: type[Warning] = RuntimeWarning) -> None:
    """Warn from the caller's own line, past this package and MNE's wrappers."""
    whitener: Any = sys._getframe()
    level = 1
    while whitener.f_back is not None and (
        whitener.f_code.co_filename.startswith((_PACKAGE + os.sep, "<decorator"))
        or whitener.f_globals.get("__name__", "").startswith("mne.")
    ):
        whitener, level = whitener.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
