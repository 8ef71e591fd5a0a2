"""A fit with one of our methods, leaving the attributes that MNE's own leave."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import closing
from functools import wraps
from typing import Any

import numpy as np
from mne.preprocessing import ICA
from mne.utils import logger

from .._base import Array, threaded
from ..solvers import (
    Monitor,
    Options,
    count_components,
    decompose,
    parse_options,
    principal_axes,
)
from ._prewhitening import pre_whiten, signal_rank
from ._progress import Progress
from ._timeline import check_inst

_PER_COMPONENT = (
    "signs",
    "undecided",
    "identified",
    "alphas",
    "n_iter_each",
    "steps",
    "entropies",
)


def options_of(ica: ICA) -> Options:
    """Return the checked parameters of an ICA with one of our methods."""
    params = dict(ica.fit_params)
    if params.get("rng") is None and params.get("random_state") is None:
        rng = getattr(ica, "rng", None)
        params["rng"] = getattr(ica, "random_state", None) if rng is None else rng
    options = parse_options(ica.method, params)
    if params.get("n_extract") is not None:
        raise ValueError(
            "MNE's ICA needs a square unmixing matrix, so n_extract works only in "
            "mne_icaplus.solve. Use n_components here."
        )
    return options


def fit(stock: Callable[..., ICA], ica: ICA, *args: Any, **kwargs: Any) -> ICA:
    """Run MNE's ``fit``. If it fails, the ICA is left as it was."""
    options_of(ica)
    check_inst(args[0] if args else kwargs.get("inst"))
    before = dict(vars(ica))
    if ica.current_fit != "unfitted":  # they number the components of the last fit
        ica.labels_, ica.exclude = {}, []
    try:
        return stock(ica, *args, **kwargs)
    except BaseException:
        vars(ica).clear()
        vars(ica).update(before)
        raise


def apply(stock: Callable[..., Any], ica: ICA, inst: Any, *args: Any, **kw: Any) -> Any:
    """Run MNE's ``apply``, which would silently mix up reordered channels."""
    fitted = ica.ch_names or []
    given = [name for name in getattr(inst, "ch_names", []) if name in fitted]
    if len(given) == len(fitted) and given != list(fitted):
        raise ValueError(
            "The channels are not in the order of the fit. Put them back with "
            "inst.reorder_channels, or use mne_icaplus.remove_artifacts."
        )
    return stock(ica, inst, *args, **kw)


def fit_samples(ica: ICA, data: Array, fit_type: str) -> None:
    """Fit to ``(n_channels, n_samples)`` data, whose memory is reused."""
    options, n_samples = options_of(ica), data.shape[1]
    with threaded(), closing(Progress(ica.method, options.tol)) as progress:
        monitor = Monitor(progress)
        pre_whiten(ica, data)
        pca = principal_axes(data)
        rank = signal_rank(pca, ica.info)
        size = count_components(ica.n_components, pca, rank, n_samples)
        logger.info(f"Selecting {size} components; the data have rank {rank}")
        solution = decompose(
            data, pca, size, ica.method, options, monitor, overwrite=True
        )
        deviations = np.linalg.norm(solution.unmixing @ pca.root, axis=1)
        power = np.linalg.norm(solution.mixing, axis=0) * deviations
        order = np.argsort(-power, kind="stable")
        ica.unmixing_matrix_ = solution.unmixing[order] @ pca.axes[:size].T
        ica.mixing_matrix_ = np.linalg.inv(ica.unmixing_matrix_)
    logger.info(f"{ica.method} {solution.convergence}")

    ica.pca_mean_, ica.pca_components_ = pca.mean, pca.axes
    ica.pca_explained_variance_ = pca.deviations**2 * n_samples / (n_samples - 1)
    ica.n_components_, ica.n_samples_ = size, n_samples
    ica.n_iter_ = solution.convergence.n_iter
    ica.convergence_ = solution.convergence
    ica.details_ = _reordered(solution.details, order)
    ica._update_ica_names()
    ica.current_fit, ica._is_sorted = fit_type, True


def _reordered(details: dict[str, Any], order: Array) -> dict[str, Any]:
    moved = {key: details[key][..., order] for key in _PER_COMPONENT if key in details}
    if "nonlinearities" in details:  # the last component extracted needs none
        names = [*details["nonlinearities"], None]
        moved["nonlinearities"] = [names[index] for index in order]
    return {**details, **moved, "solver_order": order}


def keeping_order(stock: Callable[..., Array]) -> Callable[..., Array]:
    """Spare MNE's sort its two copies of the data: our fit has sorted already."""

    @wraps(stock)
    def explained_variance(ica: ICA, *args: Any, **kwargs: Any) -> Array:
        if isinstance(ica, ICA) and vars(ica).pop("_is_sorted", False):
            return np.arange(ica.n_components_, 0.0, -1)
        return stock(ica, *args, **kwargs)

    return explained_variance


def forgetting_results(stock: Callable[[ICA], None]) -> Callable[[ICA], None]:
    """Drop our attributes with MNE's, as the next fit may use a stock method."""

    @wraps(stock)
    def reset(ica: ICA) -> None:
        vars(ica).pop("convergence_", None)
        vars(ica).pop("details_", None)
        stock(ica)

    return reset
