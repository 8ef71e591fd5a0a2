"""What a fit returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._base import Array


class ConvergenceWarning(UserWarning):
    """A fit stopped before its gradient reached the tolerance."""


@dataclass(frozen=True, eq=False)
class Convergence:
    """How a fit ended, and how it got there.

    Attributes
    ----------
    converged : bool
        Whether ``gradient_norm`` reached ``tol``.
    n_iter : int
        The iterations made. Infomax counts passes over the data, and deflation
        the most that any one component took.
    gradient_norm : float
        The largest entry of the final gradient, in float64 on all the samples.
        ``criterion`` says which entries count.
    history : structured ndarray, shape (n_records,)
        The fields are ``iteration``, ``time`` (seconds), ``gradient_norm``, and
        ``fraction``: the share of the samples on which that gradient was taken.
    tol : float
        The tolerance that was asked for.
    n_identified : int | None
        How many components the data determine: their sampling error is under 3% of
        their power. ``details["identified"]`` says which. Only the likelihood methods
        count them.
    criterion : "full" | "identified"
        ``"full"`` is every entry of the gradient. ``"identified"`` is the diagonal, and
        the rows and columns of the identified components. A fit uses it only if no
        ``tol`` was given and so many components are unidentified that it would take long.
    """

    converged: bool
    n_iter: int
    gradient_norm: float
    history: Array = field(repr=False)
    tol: float
    n_identified: int | None = None
    criterion: str = "full"

    def __str__(self) -> str:
        """Say in one line how the fit ended."""
        outcome = "converged" if self.converged else "did not converge"
        scope = ""
        if self.criterion == "identified":
            scope = (
                f" on the identified components, of which there are {self.n_identified}"
            )
        return (
            f"{outcome} in {self.n_iter} iterations "
            f"(gradient {self.gradient_norm:.1e}{scope}, tolerance {self.tol:g})"
        )

    def _repr_html_(self) -> str:
        return f"<p>The fit {self}.</p>"


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """The independent components of an array.

    Attributes
    ----------
    unmixing : ndarray, shape (n_components, n_channels)
        The sources are ``unmixing @ (X - mean[:, None])``. Each has a positive
        skew.
    mixing : ndarray, shape (n_channels, n_components)
        Each column is the pattern of one source on the channels.
    mean : ndarray, shape (n_channels,)
        The mean of each channel.
    convergence : Convergence
        How the fit ended.
    details : dict
        What is particular to the method.
    """

    unmixing: Array
    mixing: Array
    mean: Array
    convergence: Convergence
    details: dict[str, Any]

    def sources(self, X: Array) -> Array:
        """Unmix data.

        Parameters
        ----------
        X : ndarray, shape (n_channels, n_samples)
            The data of the fit, or more from the same channels.

        Returns
        -------
        sources : ndarray, shape (n_components, n_samples)
            The time course of each component.
        """
        X = np.asarray(X)
        if X.ndim != 2 or len(X) != len(self.mean):
            raise ValueError(
                f"X must have the shape ({len(self.mean)}, n_samples) to match the "
                f"fit, but has the shape {X.shape}."
            )
        return self.unmixing @ (X - self.mean[:, None])

    def __repr__(self) -> str:
        """Give the size and the outcome."""
        return "<Solution | {} components of {} channels, {}>".format(
            *self.unmixing.shape, self.convergence
        )

    def _repr_html_(self) -> str:
        return f"<p>Solution: {repr(self).partition('| ')[2][:-1]}.</p>"
