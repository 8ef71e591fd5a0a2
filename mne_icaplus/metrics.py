"""How well sources were separated, and how far they are from Gaussian."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import integrate, optimize, stats

from ._base import Array
from .solvers import Nonlinearity, alpha, as_nonlinearity, sparse_code_shrinkage

__all__ = [
    "amari_error",
    "asymptotic_variances",
    "deflation_alphas",
    "expected_md",
    "kurtosis",
    "md_index",
    "mutual_information_reduction",
    "negentropy",
    "separation_snr",
    "sparse_code_shrinkage",
]


def _finite(array: Any, name: str) -> Array:
    if np.iscomplexobj(array) or not np.isfinite(array).all():
        raise ValueError(f"{name} must be real and finite: remove any NaN or Inf.")
    return np.asarray(array, np.float64)


def _gain(W: Array, A: Array) -> Array:
    """Return the absolute gain matrix ``|W A|``, ``(n_components, n_components)``."""
    W, A = _finite(W, "W"), _finite(A, "A")
    if W.ndim != 2 or W.shape != A.shape[::-1] or len(W) < 2:
        raise ValueError(
            "W must have the shape (n_components, n_channels) and A the reverse, with "
            f"2 or more components, but they have {W.shape} and {A.shape}."
        )
    gain = np.abs(W @ A)
    if not (gain.any(axis=0).all() and gain.any(axis=1).all()):
        raise ValueError("W @ A has a row or column of zeros: a source is lost.")
    return gain


def _standardised(signals: Array) -> Array:
    values = _finite(signals, "The signals")
    if not np.ptp(values, axis=-1).all():
        raise ValueError(
            "A signal is constant, so it cannot be standardised. Leave it out."
        )
    centred = values - values.mean(axis=-1, keepdims=True)
    centred /= np.abs(centred).max(axis=-1, keepdims=True)
    return centred / centred.std(axis=-1, keepdims=True)


def md_index(W: Array, A: Array) -> float:
    """Compute the minimum distance index, from 0 (separated) to 1.

    Parameters
    ----------
    W : ndarray, shape (n_components, n_channels)
        The estimated unmixing matrix. The order and scale of its rows do not matter.
    A : ndarray, shape (n_channels, n_components)
        The true mixing matrix.

    Returns
    -------
    index : float
        The least ``|C W A - I| / sqrt(p - 1)`` over scaled permutations C, as in
        Miettinen, Nordhausen and Taskinen (2018).

    Examples
    --------
    >>> md_index(np.array([[0, -3.0], [2, 0]]), np.eye(2))
    0.0
    """
    gain = _gain(W, A)
    shares = (gain / gain.max(axis=1, keepdims=True)) ** 2
    shares /= shares.sum(axis=1, keepdims=True)
    # Summing the unmatched entries avoids the cancellation in p - trace.
    shares[optimize.linear_sum_assignment(shares, maximize=True)] = 0
    return float(np.sqrt(shares.sum() / (len(shares) - 1)))


def amari_error(W: Array, A: Array) -> float:
    """Compute Amari's error, as in eq. 3.2 of Lee, Girolami and Sejnowski (1999).

    Parameters
    ----------
    W : ndarray, shape (n_components, n_channels)
        The estimated unmixing matrix.
    A : ndarray, shape (n_channels, n_components)
        The true mixing matrix.

    Returns
    -------
    error : float
        From 0, when ``W @ A`` is a scaled permutation, to ``2 p (p - 1)``.
    """
    gain = _gain(W, A)
    return float(sum(np.sum(gain.sum(k) / gain.max(k) - 1) for k in (0, 1)))


def separation_snr(estimated: Array, sources: Array) -> Array:
    """Compute the signal-to-noise ratio with which each source was recovered.

    Parameters
    ----------
    estimated : ndarray, shape (n_components, n_samples)
        The estimated sources, in any order, sign and scale.
    sources : ndarray, shape (n_sources, n_samples)
        The true sources, no more of them than there are components.

    Returns
    -------
    snr : ndarray, shape (n_sources,)
        In dB: the power of each source in its own component, over the rest.
    """
    found, true = _standardised(estimated), _standardised(sources)
    is_2d = found.ndim == true.ndim == 2
    if not is_2d or found.shape[1] != true.shape[1] or len(found) < len(true):
        raise ValueError(
            "Give time courses of one length, and a component for each source, not "
            f"the shapes {found.shape} and {true.shape}."
        )
    correlation = true @ found.T / true.shape[1]
    rows, matches = optimize.linear_sum_assignment(correlation**2, maximize=True)
    gains = correlation[rows, matches]
    noise = np.mean((found[matches] - gains[:, None] * true) ** 2, axis=1)
    with np.errstate(divide="ignore"):
        return 10 * np.log10(gains**2 / noise)


def kurtosis(signals: Array) -> Array:
    """Compute the excess kurtosis, which is 0 for a Gaussian.

    Parameters
    ----------
    signals : ndarray, shape (..., n_samples)
        The time courses.

    Returns
    -------
    kurtosis : ndarray, shape (...)
        Positive for super-Gaussian signals, and negative for sub-Gaussian ones.
    """
    return np.mean(np.square(_standardised(signals) ** 2), axis=-1) - 3


def negentropy(signals: Array, approximation: Any = "tanh") -> Array:
    """Approximate the negentropy, as in Hyvärinen and Oja (2000).

    Parameters
    ----------
    signals : ndarray, shape (..., n_samples)
        The time courses.
    approximation : str | Nonlinearity
        ``"moments"`` gives ``skewness² / 12 + kurtosis² / 48``. A nonlinearity
        with integral G gives ``(E[G(y)] - E[G(Gaussian)])²``, which approximates
        the negentropy up to a constant factor.

    Returns
    -------
    negentropy : ndarray, shape (...)
        Near 0 for a Gaussian.
    """
    unit = _standardised(signals)
    if isinstance(approximation, str) and approximation == "moments":
        return np.mean(unit**3, axis=-1) ** 2 / 12 + kurtosis(unit) ** 2 / 48
    return np.mean(as_nonlinearity(approximation)._contrast(unit), axis=-1) ** 2


def mutual_information_reduction(W: Array, X: Array) -> float:
    """Estimate the reduction in mutual information from the channels to the sources.

    Parameters
    ----------
    W : ndarray, shape (n_channels, n_channels)
        A square, invertible unmixing matrix.
    X : ndarray, shape (n_channels, n_samples)
        The data.

    Returns
    -------
    reduction : float
        In bits per sample: the entropies of the channels, minus those of the
        sources, plus ``log |det W|``. The entropies come from histograms.
    """
    W, X = _finite(W, "W"), _finite(X, "X")
    if X.ndim != 2 or W.shape != (len(X), len(X)) or not np.linalg.slogdet(W)[0]:
        raise ValueError(
            "W must be square and invertible, with a column for each row of X, but "
            f"the shapes are {W.shape} and {X.shape}. Reduce the data to their rank."
        )
    entropies = [sum(map(_entropy, signals)) for signals in (X, W @ X)]
    return float((entropies[0] - entropies[1] + np.linalg.slogdet(W)[1]) / np.log(2))


def _entropy(signal: Array) -> float:
    """Estimate the differential entropy in nats, from a histogram with quantile bins.

    The bin edges lie between distinct values, since digitised signals have many ties.
    """
    _standardised(signal)  # raises if the signal is constant
    values, counts = np.unique(signal, return_counts=True)
    edges = np.concatenate([values[:1], (values[:-1] + values[1:]) / 2, values[-1:]])
    below = np.concatenate([[0], np.cumsum(counts)]) / len(signal)
    # The cosine puts more of the bins in the tails, where the density changes most.
    angles = np.linspace(0, np.pi, int(np.sqrt(len(signal))) + 2)
    cuts = np.unique(np.searchsorted(below, (1 - np.cos(angles)) / 2))
    shares, widths = np.diff(below[cuts]), np.diff(edges[cuts])
    return float(-np.sum(shares * np.log(shares / widths)))


Expectation = Callable[[Callable[[Array], Array]], float]


def _expectation(source: Any) -> Expectation:
    """Return the operator f -> E[f(z)], where z is the standardised source."""
    if not (callable(source) or hasattr(source, "pdf")):
        unit = _standardised(source)
        if unit.ndim != 1:
            raise ValueError(
                "Give the sources as (n_sources, n_samples), or densities."
            )
        return lambda function: float(np.mean(function(unit)))
    is_frozen = isinstance(source, stats.distributions.rv_frozen)
    density = source.pdf if hasattr(source, "pdf") else source
    low, high = source.support() if is_frozen else (-np.inf, np.inf)
    middle = source.median() if is_frozen else 0.0

    def integral(function: Callable[[Any], Any]) -> float:
        return sum(
            integrate.quad(lambda x: function(x) * density(x), a, b, limit=200)[0]
            for a, b in ((low, middle), (middle, high))
        )

    if abs(integral(np.ones_like) - 1) > 1e-3:
        raise ValueError(
            "A density does not integrate to 1. Normalise it, or give a frozen "
            "scipy.stats distribution."
        )
    mean = integral(lambda x: x)
    deviation = np.sqrt(integral(lambda x: (x - mean) ** 2))
    return lambda function: integral(lambda x: function((x - mean) / deviation))


def _alpha(mean: Expectation, f: Nonlinearity) -> float:
    """Return ``α = (Var g(z) - E[g(z) z]²) / (E[g(z) z] - E[g'(z)])²``."""
    terms = (f.g, lambda z: f.g(z) ** 2, lambda z: f.g(z) * z, f.dg)
    moments = np.array([mean(term) for term in terms])
    # A Gaussian's denominator is zero, and quadrature leaves only its own error.
    return np.inf if abs(moments[2] - moments[3]) < 1e-7 else float(alpha(*moments))


def deflation_alphas(
    sources: Sequence[Any] | Array, nonlinearity: Any = "tanh"
) -> Array:
    """Compute the criterion α: the asymptotic variance of extracting each source.

    Parameters
    ----------
    sources : ndarray, shape (n_sources, n_samples) | list
        Samples of the sources, or their densities: functions, or frozen
        ``scipy.stats`` distributions. They are standardised here.
    nonlinearity : str | Nonlinearity | list
        One for all the sources, or a list with one for each.

    Returns
    -------
    alphas : ndarray, shape (n_sources,)
        Deflation is most precise in the order of rising α. A Gaussian's is infinite.
    """
    each = nonlinearity if isinstance(nonlinearity, list) else [nonlinearity]
    if len(each) not in (1, len(sources)):
        raise ValueError(f"Give one nonlinearity or {len(sources)}, not {len(each)}.")
    chosen = [as_nonlinearity(one) for one in each] * (len(sources) // len(each))
    return np.array(list(map(_alpha, map(_expectation, sources), chosen)))


def asymptotic_variances(
    sources: Sequence[Any] | Array, nonlinearity: Any = "tanh"
) -> Array:
    """Compute the limiting variances of deflation FastICA.

    Parameters
    ----------
    sources : ndarray, shape (n_sources, n_samples) | list
        As for :func:`deflation_alphas`, in the order of extraction.
    nonlinearity : str | Nonlinearity | list
        As for :func:`deflation_alphas`.

    Returns
    -------
    variances : ndarray, shape (n_sources, n_sources)
        The limit of ``n_samples`` times the variance of each entry of ``W @ A``.
    """
    alphas = deflation_alphas(sources, nonlinearity)
    order = np.arange(len(alphas))
    variances = alphas[np.minimum.outer(order, order)] + np.greater.outer(order, order)
    fourth = np.array([_expectation(each)(lambda z: z**4) for each in sources])
    np.fill_diagonal(variances, (fourth - 1) / 4)
    return variances


def expected_md(sources: Sequence[Any] | Array, nonlinearity: Any = "tanh") -> float:
    """Compute the limit of ``E[n (p - 1) D²]`` for deflation FastICA.

    Parameters
    ----------
    sources : ndarray, shape (n_sources, n_samples) | list
        As for :func:`deflation_alphas`, in the order of extraction.
    nonlinearity : str | Nonlinearity | list
        As for :func:`deflation_alphas`.

    Returns
    -------
    expected : float
        Here D is :func:`md_index`, n counts the samples and p the sources.

    Examples
    --------
    >>> round(expected_md([stats.expon(), stats.t(9), stats.norm()]), 2)
    44.74
    """
    alphas = deflation_alphas(sources, nonlinearity)[:-1]
    n_later = np.arange(len(alphas), 0, -1)
    return float(n_later @ (2 * alphas + 1))
