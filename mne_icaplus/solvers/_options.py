"""The parameters that every method takes, and the checks that all parameters use."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, ClassVar

import numpy as np

STARTS = ("fobi", "1-jade", "pca", "zca", "random")


def check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    """Refuse a value that is not among the choices."""
    if not (value is None or isinstance(value, str)) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"{name} must be one of {listed}, but is {value!r}.")


def check_flag(name: str, value: Any) -> None:
    """Refuse anything but a truth value: the text "False" would count as true."""
    if not isinstance(value, (Integral, np.bool_)) or value not in (0, 1):
        raise TypeError(f"{name} must be True or False, but is {value!r}.")


def check_count(name: str, value: Any, least: int = 1) -> None:
    """Refuse anything but a whole number from ``least`` up."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, but is {value!r}.")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, but is {value}.")


def check_range(
    name: str, value: Any, low: float = 0, high: float = np.inf, ends: str = "()"
) -> None:
    """Refuse a number outside an interval whose ``ends`` are like "(]"."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, but is {value!r}.")
    number = float(value)
    on_closed_end = (number, ends[0]) == (low, "[") or (number, ends[1]) == (high, "]")
    if not (low < number < high or on_closed_end):
        interval = f"{ends[0]}{low:g}, {high:g}{ends[1]}"
        raise ValueError(f"{name} must lie in {interval}, but is {value}.")


@dataclass(frozen=True)
class Options:
    """The parameters of every method."""

    AUTO_MAX_ITER: ClassVar[int] = 3000

    tol: float = 1e-7
    max_iter: int | str | None = "auto"
    start: Any = "fobi"
    random_state: Any = None
    rng: Any = None

    def __post_init__(self) -> None:
        check_range("tol", self.tol, ends="[)")
        if self.max_iter not in ("auto", None):
            check_count('max_iter, unless "auto",', self.max_iter, 0)
        if self.start is None or isinstance(self.start, str):
            check_choice("start, unless a matrix,", self.start, STARTS)
        if self.rng is not None and self.random_state is not None:
            raise TypeError("Give the seed as rng or as random_state, not as both.")

    @property
    def budget(self) -> int:
        """The most iterations allowed."""
        if self.max_iter is None or isinstance(self.max_iter, str):
            return self.AUTO_MAX_ITER
        return int(self.max_iter)

    @property
    def wants_white_samples(self) -> bool:
        """Whether the solver works on a whitened copy of the data."""
        return True

    def generator(self) -> np.random.Generator:
        """Return the source of random numbers, which is fixed if no seed is given."""
        seed = self.random_state if self.rng is None else self.rng
        if isinstance(seed, np.random.RandomState):
            seed = seed.randint(2**31)
        try:
            return np.random.default_rng(0 if seed is None else seed)
        except (TypeError, ValueError):
            raise ValueError(
                "The seed must be a whole number from 0 up, a Generator or a "
                f"RandomState, but is {seed!r}."
            ) from None
