"""The cleaning as a scikit-learn transformer. Only this module needs scikit-learn."""

from __future__ import annotations

import inspect
from typing import Any

import mne
import numpy as np

try:
    from sklearn.base import BaseEstimator, TransformerMixin
    from sklearn.utils.validation import check_is_fitted
except ImportError as error:
    raise ImportError(
        "mne_icaplus.decoding needs scikit-learn. Run pip install scikit-learn."
    ) from error

from ._base import Array
from .cleaning import apply_removal, clean

__all__ = ["Cleaner"]

_OPTIONS = tuple(inspect.signature(clean).parameters)[1:]


class Cleaner(TransformerMixin, BaseEstimator):
    """Fit a cleaning to the training epochs, and apply it to any epochs.

    In a pipeline, the cleaning is then fitted inside the cross-validation. The ICA is
    fitted once, to the training epochs. Each epoch is then cleaned independently of the
    others, and none is dropped. The fitted object stores no EEG or MEG data.

    Parameters
    ----------
    info : mne.Info
        The channels and the sampling rate of the epochs.
    **options
        The arguments of :func:`mne_icaplus.clean`, such as ``mode="linear"``.

    Attributes
    ----------
    labels_ : ComponentLabels
        Each component's label and its reason.
    doubts_ : dict of str to str
        What may be wrong with the cleaning of the training epochs, by topic.

    Examples
    --------
    >>> from mne_icaplus import datasets
    >>> epochs = mne.make_fixed_length_epochs(datasets.simulate_eeg().raw, 2, verbose=False)
    >>> X = epochs.get_data(verbose=False)
    >>> Cleaner(epochs.info).fit(X[:20]).transform(X[20:]).shape[0]
    10
    """

    def __init__(self, info: mne.Info, **options: Any) -> None:
        self.info = info
        self._options: dict[str, Any] = {}
        self.set_params(**options)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return ``info`` and the options that were given.

        Parameters
        ----------
        deep : bool
            Has no effect, since there is no inner estimator.

        Returns
        -------
        params : dict
            The values by name.
        """
        return {"info": self.info, **self._options}

    def set_params(self, **params: Any) -> Cleaner:
        """Change ``info`` or any option, as a grid search does.

        Parameters
        ----------
        **params
            The values by name.

        Returns
        -------
        self : Cleaner
            This transformer.
        """
        if unknown := sorted(set(params) - {"info", *_OPTIONS}):
            raise ValueError(
                f"Unknown option {unknown[0]!r}. Choose from {', '.join(_OPTIONS)}."
            )
        self.info = params.pop("info", self.info)
        self._options = self._options | params
        return self

    def fit(self, X: Array, y: Any = None) -> Cleaner:
        """Fit the ICA and the models of the artifacts.

        Parameters
        ----------
        X : ndarray, shape (n_epochs, n_channels, n_times)
            The training epochs, in SI units, as from ``epochs.get_data()``.
        y : object
            Not used.

        Returns
        -------
        self : Cleaner
            This transformer.
        """
        result = clean(self._epochs(X), **{"verbose": "error", **self._options})
        assert result._removal is not None
        self._removal = result._removal
        self.labels_, self.doubts_ = result.labels, result.doubts
        return self

    def transform(self, X: Array) -> Array:
        """Clean some epochs, without fitting anything to them.

        Parameters
        ----------
        X : ndarray, shape (n_epochs, n_channels, n_times)
            Epochs with the channels of ``info``.

        Returns
        -------
        cleaned : ndarray, shape (n_epochs, n_channels, n_times)
            A cleaned copy.
        """
        check_is_fitted(self)
        return apply_removal(self._removal, self._epochs(X)).get_data(copy=False)

    def _epochs(self, X: Array) -> mne.EpochsArray:
        X = np.asarray(X)
        if X.ndim != 3 or X.shape[1] != self.info["nchan"]:
            raise ValueError(
                f"X must have the shape (n_epochs, {self.info['nchan']}, n_times), but has "
                f"{X.shape}. Give epochs.get_data() and epochs.info of the same channels."
            )
        return mne.EpochsArray(X, self.info, proj=False, verbose="error")
