"""The classifier's result."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from html import escape
from numbers import Integral
from typing import Any

import numpy as np

from .._base import Array, warn
from ._detection import CLOSE_CALL
from ._table import DEFAULT_CLASSES, OTHER, TABLE, check_classes

# Earlier releases measured these, and programs that were written for them may ask.
_RETIRED = """event_width_ms event_brevity event_rate event_share event_fit
event_sharpness eye_misfit eye_reach steepness joins_blinks same_channels eye_lead
lone_event event_crowd odd_steps eye_rank""".split()


class FeatureTable(dict):
    """The features by name. One that only an earlier release measured reads as NaN."""

    def __missing__(self, name: str) -> Array:
        if name not in _RETIRED:
            raise KeyError(name)
        warn(
            f"The feature {name!r} is no longer measured, so it reads as NaN.",
            FutureWarning,
        )
        return np.full(len(self["kurtosis"]), np.nan)

    def __contains__(self, name: object) -> bool:
        return super().__contains__(name) or name in _RETIRED

    def get(self, name: str, default: Any = None) -> Any:
        """Return a feature as indexing does, or the default if no release had it."""
        return self[name] if name in self else default  # noqa: SIM401


def check_component(index: object, n_components: int) -> int:
    """Return the index of a component that exists."""
    is_whole = isinstance(index, Integral) and not isinstance(index, bool)
    if not is_whole or index not in range(n_components):
        raise ValueError(
            f"There is no component {index!r}: they run from 0 to {n_components - 1}."
        )
    return int(index)  # type: ignore[call-overload]


@dataclass(eq=False, repr=False)
class ComponentLabels:
    """What each component is, and why. Printing it shows the flagged and the close calls.

    Attributes
    ----------
    labels : list of str
        For each component, one of ``eog``, ``ecg``, ``line_noise``, ``muscle``,
        ``ch_noise`` and ``other``.
    scores : dict of str to ndarray, shape (n_components,)
        For each class, the probability of belonging to it. A component is flagged
        from ``cutoff``, and can belong to several classes; ``labels`` has the main one.
    features : dict of str to ndarray, shape (n_components,)
        What was measured. ``"kurtosis"`` is the excess kurtosis, and
        ``"line_ratio"`` the share of the power near the mains.
    reasons : list of str
        A sentence for each component.
    line_freq : float | None
        The mains frequency, if mains was found.
    other_line_freqs : list of float
        Any further ones, if several were given and found.
    cutoff : float
        The score from which a component is flagged: 0.5, or 0.8 with
        ``close_calls="keep"``, or 0.2 with ``close_calls="remove"``.
    """

    labels: list[str]
    scores: dict[str, Array]
    features: dict[str, Array]
    reasons: list[str]
    line_freq: float | None = None
    other_line_freqs: list[float] = field(default_factory=list)
    cutoff: float = 0.5

    def __post_init__(self) -> None:
        self.features = FeatureTable(self.features)

    @property
    def artifacts(self) -> list[int]:
        """The components labelled ``eog``, ``ecg`` or ``line_noise``."""
        return self.select(DEFAULT_CLASSES)

    @property
    def close_calls(self) -> list[int]:
        """The components whose best score is near one half, flagged or not."""
        best = np.max([self.scores[name] for name in DEFAULT_CLASSES], axis=0)
        return np.flatnonzero((best >= CLOSE_CALL) & (best < 1 - CLOSE_CALL)).tolist()

    def select(self, classes: str | Iterable[str]) -> list[int]:
        """List the components of some classes.

        Parameters
        ----------
        classes : str | list of str
            The classes.

        Returns
        -------
        components : list of int
            Their components, in order.
        """
        wanted = check_classes(classes)
        return [index for index, label in enumerate(self.labels) if label in wanted]

    def relabel(self, changes: Mapping[int, str]) -> ComponentLabels:
        """Overrule the classifier.

        Parameters
        ----------
        changes : dict of int to str
            The new label of each component to change; ``"other"`` keeps one.

        Returns
        -------
        labels : ComponentLabels
            A copy with the changes, and reasons that say so.
        """
        check_classes(label for label in changes.values() if label != OTHER)
        labels, reasons = list(self.labels), list(self.reasons)
        for component, label in changes.items():
            index = check_component(component, len(labels))
            if label != labels[index]:
                reasons[index] = f"Changed by the user from {labels[index]} to {label}."
                labels[index] = label
        return replace(self, labels=labels, reasons=reasons)

    def _score(self, index: int) -> float:
        """Return the score of a component's label; for "other", 1 less the best."""
        if self.labels[index] in self.scores:
            return float(self.scores[self.labels[index]][index])
        return 1 - float(np.max([each[index] for each in self.scores.values()]))

    def _rows(self, components: Iterable[int] | None = None) -> list[tuple[str, ...]]:
        rows = [
            (
                str(index),
                self.labels[index],
                f"{self._score(index):.2f}",
                self.reasons[index],
            )
            for index in (range(len(self)) if components is None else components)
        ]
        return [("component", "label", "score", "reason"), *rows]

    def table(self) -> str:
        """Return the table of every component, as text.

        Returns
        -------
        table : str
            A heading, and a line for each component.
        """
        return _text_table(self._rows())

    def to_data_frame(self) -> Any:
        """Return every component's label, reason, probabilities and features.

        Returns
        -------
        frame : pandas.DataFrame
            A row for each component. The probability of a class is ``score_<class>``.
        """
        try:
            import pandas
        except ImportError:
            raise ImportError(
                "A DataFrame needs pandas: pip install pandas. Without it, use labels.table()."
            ) from None
        columns = {
            "label": self.labels,
            "score": [self._score(index) for index in range(len(self))],
            "reason": self.reasons,
            **{f"score_{name}": values for name, values in self.scores.items()},
            **self.features,
        }
        return pandas.DataFrame(columns).rename_axis("component")

    def __len__(self) -> int:
        return len(self.labels)

    def __str__(self) -> str:
        shown = sorted({*self.select(TABLE), *self.close_calls})
        lines = [_text_table(self._rows(shown))] if shown else []
        if n_rest := len(self) - len(shown):
            rest = f"The other {n_rest}" if shown else f"All {n_rest}"
            verb = "is no artifact" if n_rest == 1 else "are no artifacts"
            lines.append(f"{rest} {verb}; labels.table() lists every component.")
        return "\n".join(lines)

    def __repr__(self) -> str:
        return (
            f"<ComponentLabels | {len(self)} components, artifacts: {self.artifacts}>"
        )

    def _repr_html_(self) -> str:
        return html_table(self._rows())


def _text_table(rows: Iterable[tuple[str, ...]]) -> str:
    return "\n".join("{:>9}  {:<10}  {:>5}  {}".format(*row) for row in rows)


def html_table(rows: Iterable[Iterable[str]]) -> str:
    """Return rows of text as a table, whose first row is its heading."""
    lines = []
    for number, row in enumerate(rows):
        tag = "td" if number else "th"
        cells = (f'<{tag} style="text-align: left">{escape(c)}</{tag}>' for c in row)
        lines.append(f"<tr>{''.join(cells)}</tr>")
    return f'<table class="table table-sm table-striped">{"".join(lines)}</table>'
