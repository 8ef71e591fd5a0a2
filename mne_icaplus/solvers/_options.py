"""The parameters that every method takes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from .._base import check_choice, check_count, check_range

STARTS = ("fobi", "1-jade", "pca", "zca", "random")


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

    @property
    def is_smooth(self) -> bool:
        """Whether the search is continuous in the data, as its start must then be."""
        return False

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
