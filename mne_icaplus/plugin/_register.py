"""Teach MNE's ICA class our methods, and leave its own as they are."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import wraps
from types import MethodType
from typing import Any

import mne
from mne.preprocessing import ICA
from mne.preprocessing import ica as mne_ica

from ..solvers import METHODS
from . import _fit, _storage

_MODULE_HOOKS = (
    "_KNOWN_ICA_METHODS",
    "_check_start_stop",
    "_ica_explained_variance",
    "_reject_data_segments",
)
_CLASS_HOOKS = {
    "_fit_raw": "raw picks start stop decim reject flat tstep reject_by_annotation",
    "_fit_epochs": "epochs picks decim",
    "_compute_pre_whitener": "data",
    "_do_proj": "data",
    "_update_ica_names": "",
    "_reset": "",
}


class _ByMethod:
    """An attribute of ICA that is ours for our methods, and MNE's for the rest.

    For a stock method none of our frames is even on the stack, so that its
    warnings still point at the user's line.
    """

    def __init__(self, stock: Callable[..., Any], ours: Callable[..., Any]) -> None:
        @wraps(stock)
        def either(ica: ICA, *args: Any, **kwargs: Any) -> Any:
            if ica.method in METHODS:
                return ours(stock, ica, *args, **kwargs)
            return stock(ica, *args, **kwargs)

        self._stock, self._either = stock, either

    def __get__(self, ica: ICA | None, owner: type | None = None) -> Any:
        if ica is None:
            return self._either
        is_ours = getattr(ica, "method", None) in METHODS
        return MethodType(self._either if is_ours else self._stock, ica)


def _reduce(stock: Callable[..., Any], ica: ICA, protocol: int) -> tuple[Any, ...]:
    """Pickle so that whoever unpickles, such as a joblib worker, imports this package."""
    return (_blank, (type(ica),), *stock(ica, protocol)[2:])


def _blank(kind: type[ICA]) -> ICA:
    """Return an ICA with no state yet. Pickles name this function, so it stays here."""
    return object.__new__(kind)


def _missing_hooks() -> list[str]:
    missing = [name for name in _MODULE_HOOKS if not hasattr(mne_ica, name)]
    if not hasattr(mne.annotations, "_annotations_starts_stops"):
        missing.append("_annotations_starts_stops")
    for name, arguments in _CLASS_HOOKS.items():
        expected, hook = arguments.split(), getattr(ICA, name, None)
        found = list(inspect.signature(hook).parameters)[1:] if hook else None
        if found is None or found[: len(expected)] != expected:
            missing.append(f"ICA.{name}")
    return missing


def register() -> None:
    """Install the hooks, once. If MNE has moved them, only our methods fail."""
    if hasattr(ICA.__init__, "_mne_icaplus"):
        return
    missing = _missing_hooks()
    _check_at_construction(missing)
    if missing:
        return
    mne_ica._KNOWN_ICA_METHODS = (*mne_ica._KNOWN_ICA_METHODS, *METHODS)
    replacements: dict[str, Callable[..., Any]] = {
        "fit": _fit.fit,
        "_fit_raw": _fit.fit_raw,
        "_fit_epochs": _fit.fit_epochs,
        "apply": _fit.apply,
        "save": _storage.save,
        "__reduce_ex__": _reduce,
    }
    for name, ours in replacements.items():
        setattr(ICA, name, _ByMethod(getattr(ICA, name), ours))
    ICA._reset = _fit.forgetting_results(ICA._reset)
    mne_ica._ica_explained_variance = _fit.keeping_order(
        mne_ica._ica_explained_variance
    )


def _check_at_construction(missing: list[str]) -> None:
    stock = ICA.__init__

    @wraps(stock)
    def __init__(ica: ICA, *args: Any, **kwargs: Any) -> None:
        method = kwargs.get("method")
        is_ours = isinstance(method, str) and method in METHODS
        if is_ours and missing:
            raise RuntimeError(
                f"mne_icaplus cannot add {method!r} to MNE {mne.__version__}, which has "
                f"changed {', '.join(missing)}. Upgrade mne_icaplus, or install an "
                "earlier MNE. MNE's own methods and mne_icaplus.solve still work."
            )
        stock(ica, *args, **kwargs)
        if is_ours:
            _fit.options_of(ica)

    __init__.__dict__.update(_mne_icaplus=True, __signature__=inspect.signature(stock))
    ICA.__init__ = __init__
