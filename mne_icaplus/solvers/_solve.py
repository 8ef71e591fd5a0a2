"""ICA of an array."""

from __future__ import annotations

from typing import Any

from .._base import Array, require_memory, threaded, warn
from ._canonical import skew_signs
from ._checks import as_samples, check_sample_count, count_components
from ._options import Options
from ._problem import Monitor
from ._result import Convergence, ConvergenceWarning, Solution
from ._start import prepare
from ._table import TABLE, parse_options
from ._whitening import PrincipalAxes, principal_axes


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
    signs = skew_signs(problem.samples, estimate.unmixing @ problem.frame)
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
