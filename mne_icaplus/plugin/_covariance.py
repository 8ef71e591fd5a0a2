"""What a fitted ICA remembers of its data."""

from __future__ import annotations

import numpy as np
from mne.preprocessing import ICA

from .._base import Array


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
