"""An ICA's pre-whitener, rank, matrices and covariance, in the channels' own units."""

from __future__ import annotations

import mne
import numpy as np
from mne.preprocessing import ICA

from .._base import Array
from ..solvers import PrincipalAxes, project


def is_imported(ica: ICA) -> bool:
    """Tell whether an ICA was read from EEGLAB, and not fitted by MNE."""
    return bool(ica.method == "imported_eeglab")


def fitted_covariance(ica: ICA) -> Array:
    """Return the covariance of the channels that were fitted, in their own units.

    An ICA from EEGLAB has none. MNE stores the squared singular values of its unmixing
    matrix in that place, whose inverses are the covariance's, roughly and up to a factor.
    """
    if is_imported(ica):
        root = ica.pca_components_.T / np.sqrt(ica.pca_explained_variance_)
        return root @ root.T
    root = ica.pca_components_.T * np.sqrt(ica.pca_explained_variance_.clip(0))
    if ica.noise_cov is None:
        root = ica.pre_whitener_ * root
    else:
        root = np.linalg.pinv(ica.pre_whitener_, rcond=1e-14) @ root
    return root @ root.T


# Far below any sensor's noise, in SI units: a filter leaves this of a constant.
_FLAT_AMPLITUDE = {"mag": 1e-21, "grad": 1e-19, "ref_meg": 1e-21}
_FLAT_AMPLITUDE_VOLTS = 1e-15
_EIGENVALUE_GAP = 1e3
_NEGLIGIBLE = 1e-6

_EMPTY_GAIN = 1e3  # times the other weights: no dimension of real EEG is as weak


def pre_whiten(ica: ICA, data: Array) -> None:
    """Set ``ica.pre_whitener_``, and apply it and the projectors to ``data``."""
    identity, zero = np.eye(len(data)), np.zeros(len(data))
    if ica.noise_cov is not None:
        ica._compute_pre_whitener(identity)
        project(data, zero, ica.pre_whitener_, data.T)
        return
    projector = ica._do_proj(identity)
    if projector is not identity:
        project(data, zero, projector, data.T)
    types = np.array(ica.info.get_channel_types())
    means, variances = np.array([(row.mean(), row.var()) for row in data]).T
    ica.pre_whitener_ = np.ones((len(data), 1))
    for kind in set(types):
        deviation = np.sqrt(
            variances[types == kind].mean() + means[types == kind].var()
        )
        if deviation > _FLAT_AMPLITUDE.get(kind, _FLAT_AMPLITUDE_VOLTS):
            ica.pre_whitener_[types == kind] = deviation
    data /= ica.pre_whitener_


def signal_rank(pca: PrincipalAxes, info: mne.Info) -> int:
    """Return the rank without the directions that hold only a file's rounding."""
    spectrum, rank = pca.correlation_spectrum, pca.rank
    # An eigenvalue gap in the first half is one huge artifact above the signal, not noise.
    for index in range(pca.rank // 2 + 1, pca.rank):
        is_gap = spectrum[index - 1] > _EIGENVALUE_GAP * spectrum[index]
        if is_gap and spectrum[index:].sum() < _NEGLIGIBLE * spectrum.sum():
            rank = index
            break
    return min(rank, highest_rank(info))


def highest_rank(info: mne.Info) -> int:
    """Return the number of channels, less the dimensions that SSS took."""
    rank = info["nchan"]
    n_meg = sum(kind in ("mag", "grad") for kind in info.get_channel_types())
    for step in info.get("proc_history") or []:
        if n_free := step.get("max_info", {}).get("sss_info", {}).get("nfree"):
            rank = min(rank, info["nchan"] - n_meg + int(n_free))
    return rank


def channel_matrices(ica: ICA) -> tuple[Array, Array, Array]:
    """Return the unmixing and mixing matrices on the channels' own units.

    The third array is the offset in ``sources = unmixing @ data - offset``.
    """
    axes = ica.pca_components_[: ica.n_components_]
    unmixing, mixing = ica.unmixing_matrix_ @ axes, axes.T @ ica.mixing_matrix_
    # EEGLAB may fit one component too many under an average reference. It then reads the
    # channels' sum at a huge gain, and with it the rounding errors of any step that follows.
    sums = unmixing.sum(axis=1, keepdims=True) / unmixing.shape[1]
    if is_imported(ica) and abs(sums).max() > _EMPTY_GAIN * abs(unmixing - sums).max():
        unmixing = unmixing - sums
    mean = np.zeros(axes.shape[1]) if ica.pca_mean_ is None else ica.pca_mean_
    if ica.noise_cov is None:
        with mne.utils.use_log_level("warning"):
            scaling = ica._do_proj(np.eye(len(mixing))) / ica.pre_whitener_
        mixing = ica.pre_whitener_ * mixing
    else:
        scaling = ica.pre_whitener_
        mixing = np.linalg.pinv(scaling, rcond=1e-14) @ mixing
    return unmixing @ scaling, mixing, unmixing @ mean
