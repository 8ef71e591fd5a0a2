"""The nonlinearities g of FastICA, with their derivatives and integrals."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..._base import Array, Workspace
from .._linalg import tanh

Function = Callable[[Array], Array]

# Irregular, so that no point falls on the kink of a piecewise function.
_PROBES = np.sin(np.arange(1.0, 82.0)).reshape(9, 9) * 3
_STEP = 1e-5


def _slope(function: Function, at: Array) -> Array:
    at = at.astype(np.float64)
    return (function(at + _STEP) - function(at - _STEP)) / (2 * _STEP)


@dataclass(frozen=True)
class Nonlinearity:
    """A function for FastICA, checked against finite differences.

    Parameters
    ----------
    g : callable
        The nonlinearity. Like the next two, it acts on each entry of an array.
    dg : callable
        Its derivative.
    G : callable | None
        Its integral, which squared symmetric FastICA and the online rule need.
    name : str
        What ``Solution.details`` calls it.

    Examples
    --------
    >>> Nonlinearity(lambda y: y**2, lambda y: 2 * y, name="my_skew")
    Nonlinearity(name='my_skew')
    """

    g: Function = field(repr=False)
    dg: Function = field(repr=False)
    G: Function | None = field(default=None, repr=False)
    name: str = "custom"

    def __post_init__(self) -> None:
        """Refuse functions that do not belong together."""
        self._check_derivative(self.g, self.dg, "dg", "g")
        if self.G is not None:
            self._check_derivative(self.G, self.g, "g", "G")

    def _check_derivative(
        self, function: Function, derivative: Function, inner: str, outer: str
    ) -> None:
        values = [np.asarray(each(_PROBES.copy())) for each in (function, derivative)]
        if any(v.shape != _PROBES.shape or not np.isfinite(v).all() for v in values):
            raise ValueError(
                f"The functions of the nonlinearity {self.name!r} must return one "
                "finite number for each entry of the array that they are given."
            )
        error = np.abs(_slope(function, _PROBES) - values[1])
        if error.max() > 1e-4 * np.abs(values[1]).max():
            worst = _PROBES.flat[error.argmax()]
            raise ValueError(
                f"In the nonlinearity {self.name!r}, {inner} is not the derivative of "
                f"{outer}: it is {error.max():.2g} from the finite difference at "
                f"{worst:.2f}. Correct one of the two."
            )

    @cached_property
    def _gaussian_mean(self) -> float:
        if self.G is None:
            raise ValueError(
                f"This method needs the integral G of the nonlinearity {self.name!r}. "
                "Give it as Nonlinearity(g, dg, G)."
            )
        grid = np.linspace(-10, 10, 20001)
        weights = np.exp(-(grid**2) / 2)
        return float(np.average(self.G(grid), weights=weights))

    def _contrast(self, sources: Array) -> Array:
        """Return G, less its mean for a standard Gaussian."""
        offset = self._gaussian_mean
        assert self.G is not None
        return self.G(sources) - offset

    def _scores(self, sources: Array, work: Workspace) -> tuple[Array, Array]:
        """Return g of a block, and the sum of g' down each column."""
        return self.g(sources), work.total(self.dg(sources))


@dataclass(frozen=True)
class _Tanh(Nonlinearity):
    a: float = field(default=1.0, repr=False)

    def _scores(self, sources: Array, work: Workspace) -> tuple[Array, Array]:
        scores = work.buffer("scores", sources.shape[1])
        tanh(sources if self.a == 1 else self.a * sources, scores)
        squares = np.square(scores, out=work.buffer("scratch", sources.shape[1]))
        return scores, self.a * (len(sources) - work.total(squares))


def _log_cosh(a: float) -> Nonlinearity:
    return _Tanh(
        lambda y: np.tanh(a * y),
        lambda y: a * (1 - np.tanh(a * y) ** 2),
        lambda y: (np.abs(a * y) - np.log1p(np.abs(np.tanh(a * y)))) / a,
        "tanh",
        a,
    )


def _gaussian(a: float) -> Nonlinearity:
    def bell(y: Array) -> Array:
        return np.exp(-a / 2 * y * y)

    return Nonlinearity(
        lambda y: y * bell(y),
        lambda y: (1 - a * y * y) * bell(y),
        lambda y: -bell(y) / a,
        "gaus",
    )


def _power(n: int, name: str) -> Nonlinearity:
    def power(y: Array, exponent: int) -> Array:  # far quicker than y ** 3
        return y if exponent == 1 else y * power(y, exponent - 1)

    return Nonlinearity(
        lambda y: power(y, n),
        lambda y: n * power(y, n - 1),
        lambda y: power(y, n + 1) / (n + 1),
        name,
    )


def _tails(a: float, left: int, right: int, name: str) -> Nonlinearity:
    """Return ``left (y + a)₋² + right (y - a)₊²``."""

    def combine(y: Array, exponent: int) -> Array:
        below, above = np.minimum(y + a, 0), np.maximum(y - a, 0)
        return left * below**exponent + right * above**exponent

    return Nonlinearity(
        lambda y: combine(y, 2),
        lambda y: 2 * combine(y, 1),
        lambda y: combine(y, 3) / 3,
        name,
    )


_TWO_TAILED = {"bt": 0.0} | {f"bt{n / 5:.1f}": n / 5 for n in range(1, 9)}
#: The 14 candidates of Miettinen, Nordhausen and Taskinen (2018), in their order.
ADAPTIVE_DEFAULTS = ("pow3", "tanh", "gaus", "lt0.6", "rt0.6", *_TWO_TAILED)


def _by_name(name: str, a1: float, a2: float) -> Nonlinearity:
    builders: dict[str, Callable[[], Nonlinearity]] = {
        "pow3": lambda: _power(3, name),
        "skew": lambda: _power(2, name),
        "tanh": lambda: _log_cosh(a1),
        "gaus": lambda: _gaussian(a2),
        "lt0.6": lambda: _tails(0.6, 1, 0, name),
        "rt0.6": lambda: _tails(0.6, 0, 1, name),
        **dict.fromkeys(_TWO_TAILED, lambda: _tails(_TWO_TAILED[name], -1, 1, name)),
    }
    if name not in builders:
        raise ValueError(
            f"Unknown nonlinearity {name!r}. Choose from {', '.join(builders)}, or "
            "give your own as Nonlinearity(g, dg)."
        )
    return builders[name]()


def as_nonlinearity(given: Any, a1: float = 1.0, a2: float = 1.0) -> Nonlinearity:
    """Accept a name, a Nonlinearity, ``(g, dg[, G])``, or a function.

    A function may return ``g(y)``, or the pair ``(g(y), dg(y))``.
    """
    if isinstance(given, Nonlinearity):
        return given
    if isinstance(given, str):
        return _by_name(given, float(a1), float(a2))
    if callable(given):
        name = getattr(given, "__name__", "custom")
        if isinstance(given(_PROBES.copy()), tuple):
            return Nonlinearity(lambda y: given(y)[0], lambda y: given(y)[1], name=name)
        return Nonlinearity(given, lambda y: _slope(given, y), name=name)
    is_sequence = isinstance(given, (tuple, list)) and len(given) in (2, 3)
    if is_sequence and all(map(callable, given)):
        return Nonlinearity(*given)
    raise TypeError(
        "A nonlinearity must be a name, a function, a pair (g, dg) or a "
        f"Nonlinearity, but is {given!r}."
    )
