"""Every method, by name."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from difflib import get_close_matches
from typing import Any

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


def parse_options(method: str, params: Mapping[str, Any]) -> Options:
    """Check a method's name and parameters, before any work is done."""
    if not isinstance(method, str) or method not in TABLE:
        raise ValueError(f"Unknown method {method!r}. Choose from {', '.join(TABLE)}.")
    row = TABLE[method]
    valid = [each.name for each in fields(row.options) if each.name not in row.fixed]
    for name in params:
        if name not in valid:
            close = get_close_matches(str(name), valid, n=1)
            hint = f" Did you mean {close[0]!r}?" if close else ""
            raise ValueError(
                f"{name!r} is not a parameter of {method}.{hint} The valid ones are "
                f"{', '.join(sorted(valid))}."
            )
    return row.options(**{**row.defaults, **params, **row.fixed})
