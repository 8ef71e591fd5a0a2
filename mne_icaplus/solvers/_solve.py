"""ICA of an array, and the table of methods."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from difflib import get_close_matches
from typing import Any

import numpy as np

from .._base import Array, check_flag, require_memory, threaded, warn
from ._adaptive import fit_adaptive
from ._canonical import skew_signs
from ._checks import as_samples, check_sample_count, count_components
from ._cumulants import JadeOptions, fit_fobi, fit_jade
from ._fastica.fit import (
    AdaptiveOptions,
    FastICAOptions,
    SymmetricOptions,
    fit_deflation,
    fit_ordered,
    fit_symmetric,
)
from ._infomax import InfomaxOptions, fit_infomax
from ._likelihood.fit import LikelihoodOptions, fit_likelihood
from ._problem import Estimate, Monitor, Options, Problem
from ._result import Convergence, ConvergenceWarning, Solution
from ._start import prepare
from ._whitening import PrincipalAxes, principal_axes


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


def solve(
    X: Array,
    method: str = "picard_h2",
    *,
    n_components: int | float | None = None,
    **params: Any,
) -> Solution:
    """Find the independent components of an array.

    Parameters
    ----------
    X : ndarray, shape (n_channels, n_samples)
        The data, which are centred and whitened here, and not modified.
    method : str
        One of ``mne_icaplus.METHODS``.
    n_components : int | float | None
        How many principal components to separate: a number, a share of the
        variance, or None for the rank of the data.
    **params
        The method's parameters, the same as ``fit_params`` of an ``ICA``. Every
        method takes ``tol``, ``max_iter``, ``start``, and ``rng`` or
        ``random_state``.

    Returns
    -------
    solution : Solution
        The unmixing and mixing matrices, and how the fit ended.

    Warns
    -----
    ConvergenceWarning
        If the fit stops before its gradient reaches ``tol``.

    Examples
    --------
    >>> import numpy as np
    >>> from mne_icaplus import metrics
    >>> rng = np.random.default_rng(0)
    >>> mixing = rng.standard_normal((3, 3))
    >>> solution = solve(mixing @ rng.laplace(size=(3, 5000)))
    >>> solution.convergence.converged
    True
    >>> metrics.md_index(solution.unmixing, mixing) < 0.1
    True
    """
    monitor = Monitor()
    options = parse_options(method, params)
    data = as_samples(X)
    n_channels, n_samples = data.shape
    if n_channels > (n_samples if n_components is None else 4 * n_samples):
        raise ValueError(
            f"X has {n_channels} channels and only {n_samples} samples, so it looks "
            "transposed. Its shape must be (n_channels, n_samples): give X.T."
        )
    check_sample_count(n_channels, n_samples, n_components)
    with threaded():
        pca = principal_axes(data)
        size = count_components(n_components, pca, pca.rank, n_samples)
        require_memory(
            12 * size * n_samples,
            f"{size} components of {n_samples} samples",
            "Decimate the data (X[:, ::decim]), or ask for fewer n_components.",
        )
        return decompose(data, pca, size, method, options, monitor, overwrite=False)


def decompose(
    data: Array,
    pca: PrincipalAxes,
    size: int,
    method: str,
    options: Options,
    monitor: Monitor,
    *,
    overwrite: bool,
) -> Solution:
    """Separate the first ``size`` principal components of checked data."""
    problem, whitener = prepare(data, pca, size, options, monitor, overwrite=overwrite)
    estimate = TABLE[method].fit(problem, options)
    signs = skew_signs(problem.samples, estimate.unmixing @ problem.whitener)
    unmixing = signs[:, None] * estimate.unmixing @ whitener
    identified = estimate.details.get("identified")
    convergence = Convergence(
        converged=bool(estimate.gradient_norm <= options.tol),
        n_iter=estimate.n_iter,
        gradient_norm=float(estimate.gradient_norm),
        history=monitor.history(),
        tol=float(options.tol),
        n_identified=None if identified is None else int(identified.sum()),
        criterion=estimate.criterion,
    )
    if not convergence.converged:
        remedy = (
            "Raise max_iter, or ask for fewer n_components"
            if estimate.n_iter >= options.budget
            else "No step improves the fit any more: raise tol, or remove huge samples"
        )
        faster = "" if method == "picard_h2" else '; "picard_h2" is the surest method'
        warn(f"{method} {convergence}. {remedy}{faster}.", ConvergenceWarning)
    mixing = pca.patterns(unmixing)
    return Solution(unmixing, mixing, pca.mean, convergence, estimate.details)
