"""A fit with one of our methods, which leaves the attributes that MNE's own leave."""

from __future__ import annotations

import logging
from collections.abc import Callable
from contextlib import closing
from copy import deepcopy
from functools import wraps
from time import perf_counter
from typing import Any

import mne
import numpy as np
from mne.preprocessing import ICA
from mne.preprocessing import ica as mne_ica
from mne.utils import get_config, logger
from tqdm.auto import tqdm

from .._base import Array, check_count, require_memory, threaded
from ..solvers import (
    Monitor,
    Options,
    check_channel_count,
    check_sample_count,
    count_components,
    decompose,
    parse_options,
    principal_axes,
)
from ._matrices import highest_rank, pre_whiten, signal_rank
from ._samples import RawOrEpochs, check_inst, read_samples, require_finite, timeline_of

_DELAY_SECONDS = 3.0
# The share of a fit's time that has usually passed when its gradient has fallen by 0, 1,
# 2, ... decades. On EEG and MEG the first are quick, and so are those near the optimum.
_SHARES = (0, 0.02, 0.06, 0.17, 0.42, 0.8, 0.92, 1)
_FORMAT = "{desc}: {percentage:3.0f}%|{bar}| about {remaining} left{postfix}"


def _share_at(gradient_norm: float) -> float:
    decades = -np.log10(np.clip(gradient_norm, 1e-17, 1))
    beyond = max(0, decades - len(_SHARES) + 1) * (_SHARES[-1] - _SHARES[-2])
    return float(np.interp(decades, range(len(_SHARES)), _SHARES) + beyond)


class Progress:
    """Called with each gradient, and the most of the work that can have been done."""

    def __init__(self, method: str, tol: float) -> None:
        self._message = f"Fitting {method}"
        self._whole = _share_at(min(tol, 0.1))
        self._began = perf_counter()
        self._tol = tol
        self._bar: tqdm | None = None
        self.done = 0.0

    def __call__(self, gradient_norm: float, at_most: float) -> None:
        reached = min(_share_at(gradient_norm) / self._whole, at_most, 0.99)
        self.done = max(self.done, reached)
        status = f"gradient {gradient_norm:.0e}, target {self._tol:g}"
        if self._bar is not None:
            self._bar.set_postfix_str(status, refresh=False)
            self._bar.update(self.done - self._bar.n)
        elif perf_counter() - self._began >= _DELAY_SECONDS:
            # With no smoothing, a plateau lengthens the estimate and does not freeze it.
            self._bar = tqdm(
                desc=self._message,
                total=1,
                initial=self.done,
                postfix=status,
                disable=logger.level > logging.INFO or get_config("MNE_TQDM") == "off",
                leave=False,
                smoothing=0,
                miniters=0,
                mininterval=0.2,
                bar_format=_FORMAT,
            )

    def close(self) -> None:
        """Take the bar away."""
        if self._bar is not None:
            self._bar.close()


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


_BUFFER_BYTES = 3e7


def fit_raw(
    _stock: Any,
    ica: ICA,
    raw: mne.io.BaseRaw,
    picks: Array,
    start: float | None,
    stop: float | None,
    decim: int | None,
    reject: dict[str, float] | None,
    flat: dict[str, float] | None,
    tstep: float,
    reject_by_annotation: bool,
    *_: Any,
) -> ICA:
    """Replace ``ICA._fit_raw``."""
    first, last = mne_ica._check_start_stop(raw, start, stop)
    # As Raw.get_data has it, a negative sample is before the start, not from the end.
    kept = np.arange(max(first, 0), min(last, raw.n_times))
    if reject_by_annotation:
        kept = kept[timeline_of(raw).good[kept]]
    data = _load(ica, raw, picks, kept[:: _stride(decim)])
    ica.reject_ = reject
    if reject is not None or flat is not None:
        data, ica.drop_inds_ = mne_ica._reject_data_segments(
            data, reject, flat, decim, ica.info, tstep
        )
        check_sample_count(highest_rank(ica.info), data.shape[1], ica.n_components)
    fit_samples(ica, data, "raw")
    return ica


def fit_epochs(
    _stock: Any,
    ica: ICA,
    epochs: mne.BaseEpochs,
    picks: Array,
    decim: int | None,
    *_: Any,
) -> ICA:
    """Replace ``ICA._fit_epochs``."""
    grid = np.arange(len(timeline_of(epochs).good)).reshape(len(epochs), -1)
    data = _load(ica, epochs, picks, grid[:, :: _stride(decim)].ravel())
    ica.reject_ = deepcopy(epochs.reject)
    fit_samples(ica, data, "epochs")
    return ica


def _stride(decim: int | None) -> int:
    if decim is not None:
        check_count("decim", decim)
    return decim or 1


def _load(ica: ICA, inst: RawOrEpochs, picks: Array, kept: Array) -> Array:
    check_channel_count(len(picks))
    check_sample_count(highest_rank(ica.info), len(kept), ica.n_components)
    size = ica.n_components if (ica.n_components or 0) > 1 else len(picks)
    require_memory(
        (8 * len(picks) + 4 * size + 16) * len(kept) + _BUFFER_BYTES,
        f"ICA of {len(picks)} channels and {len(kept)} samples",
        "Fit on fewer samples with decim, or ask for fewer n_components.",
    )
    data = read_samples(inst, picks, kept)
    require_finite(inst, picks, data, kept)
    return data
