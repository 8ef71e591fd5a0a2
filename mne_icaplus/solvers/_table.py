"""Every method, by name."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from difflib import get_close_matches
from typing import Any

import numpy as np

from .._base import check_flag
from ._adaptive.fit import fit_adaptive
from ._cumulants import JadeOptions, fit_fobi, fit_jade
from ._fastica.deflation import fit_deflation
from ._fastica.options import AdaptiveOptions, FastICAOptions, SymmetricOptions
from ._fastica.ordered import fit_ordered
from ._fastica.symmetric import fit_symmetric
from ._infomax import InfomaxOptions, fit_infomax
from ._likelihood.fit import LikelihoodOptions, fit_likelihood
from ._options import Options
from ._problem import Estimate, Problem


@dataclass(frozen=True)
class Method:
    """A solver, its parameters, and the settings that make it this method."""

    fit: Callable[[Problem, Any], Estimate]
    options: type[Options]
    fixed: dict[str, Any] = field(default_factory=dict)
    defaults: dict[str, Any] = field(default_factory=dict)


def _likelihood(
    hessian: str | None, orthogonal: bool = False, **defaults: Any
) -> Method:
    fixed = {"hessian": hessian, "orthogonal": orthogonal}
    return Method(fit_likelihood, LikelihoodOptions, fixed, defaults)


_FROM_JADE = {"start": "1-jade"}

TABLE = {
    "picard_h2": _likelihood("h2"),
    "picard_h1": _likelihood("h1"),
    "picard_o": _likelihood("h2", orthogonal=True),
    "quasi_newton": Method(
        fit_likelihood,
        LikelihoodOptions,
        {"orthogonal": False},
        {"m": 0, "smooth": False},
    ),
    "lbfgs": _likelihood(None, smooth=False),
    "gradient_descent": _likelihood(None, m=0, smooth=False),
    "extended_infomax": Method(fit_infomax, InfomaxOptions),
    "fastica_symmetric": Method(fit_symmetric, SymmetricOptions, {"squared": False}),
    "fastica_squared": Method(fit_symmetric, SymmetricOptions, {"squared": True}),
    "fastica_deflation": Method(fit_deflation, FastICAOptions),
    "fastica_reloaded": Method(fit_ordered, FastICAOptions, {"n_init": 1}, _FROM_JADE),
    "fastica_adaptive": Method(
        fit_ordered, AdaptiveOptions, {"n_init": 1, "nonlinearity": None}, _FROM_JADE
    ),
    "fobi": Method(fit_fobi, Options),
    "jade": Method(fit_jade, JadeOptions),
    "picard_adaptive": Method(
        fit_adaptive, LikelihoodOptions, {"hessian": "h2", "orthogonal": False}
    ),
}

METHODS: tuple[str, ...] = tuple(TABLE)


# python-picard's parameters that we lack: the values that change nothing here, and the
# advice for any other value.
_PYTHON_PICARD: dict[str, tuple[tuple[Any, ...], str]] = {
    "fun": (
        ("tanh",),
        'For "exp" or "cube", use method="fastica_symmetric" with nonlinearity="gaus" '
        'or "pow3". For another density, use method="picard_adaptive".',
    ),
    "w_init": ((None,), "Give an unmixing matrix for the channels as start."),
    "fastica_it": ((None, 0), "Leave it out: the fit starts from FOBI's solution."),
    "centering": ((True,), "Leave it out: the data are always centred."),
    "check_fun": ((True, False), "Leave it out."),
    "verbose": ((True, False), "Give verbose to ICA.fit."),
}


def _from_python_picard(method: str, params: Mapping[str, Any]) -> dict[str, Any]:
    """Drop python-picard's parameters that agree with the method, and refuse the rest."""
    kept, is_orthogonal = dict(params), TABLE[method].fixed["orthogonal"]
    ortho = kept.pop("ortho", is_orthogonal)
    check_flag("ortho", ortho)
    if ortho != is_orthogonal:
        right = "picard_o" if ortho else "picard_h2"
        raise ValueError(
            f'{method} does not fit with ortho={ortho}. Use method="{right}" for that, '
            "or leave ortho out."
        )
    if kept.get("extended", True) is None:  # python-picard's default
        kept["extended"] = is_orthogonal
    for name, (neutral, advice) in _PYTHON_PICARD.items():
        value = kept.pop(name, neutral[0])
        if np.ndim(value) or value not in neutral:
            raise ValueError(f"{method} cannot follow python-picard's {name}. {advice}")
    return kept


def parse_options(method: str, params: Mapping[str, Any]) -> Options:
    """Check a method's name and parameters, before any work is done."""
    if not isinstance(method, str) or method not in TABLE:
        raise ValueError(f"Unknown method {method!r}. Choose from {', '.join(TABLE)}.")
    row = TABLE[method]
    valid = [each.name for each in fields(row.options) if each.name not in row.fixed]
    if row.options is LikelihoodOptions:
        params = _from_python_picard(method, params)
        params.setdefault("criterion", "full" if "tol" in params else "auto")
    for name in params:
        if name not in valid:
            close = get_close_matches(str(name), valid, n=1)
            hint = f" Did you mean {close[0]!r}?" if close else ""
            raise ValueError(
                f"{name!r} is not a parameter of {method}.{hint} The valid ones are "
                f"{', '.join(sorted(valid))}."
            )
    return row.options(**{**row.defaults, **params, **row.fixed})
