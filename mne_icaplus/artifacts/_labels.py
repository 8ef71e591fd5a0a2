"""The labels of the components, and the selection of those to remove."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from html import escape
from numbers import Integral
from typing import Any

import numpy as np

from .._base import Array, warn
from ._detection import CLOSE_CALL, Target
from ._sources import ICASources
from ._table import (
    DEFAULT_CLASSES,
    DETECTED_BY_EVENTS,
    DETECTED_IN_CHANNELS,
    OTHER,
    TABLE,
    check_classes,
)

# Features of earlier releases, which existing scripts may still ask for.
_RETIRED = """event_width_ms event_brevity event_rate event_share event_fit
event_sharpness eye_misfit eye_reach steepness joins_blinks same_channels eye_lead
lone_event event_crowd odd_steps eye_rank""".split()


class FeatureTable(dict):
    """The features by name. Those that only earlier releases measured are NaN."""

    def __missing__(self, name: str) -> Array:
        if name not in _RETIRED:
            raise KeyError(name)
        warn(
            f"The feature {name!r} is no longer measured, so its values are NaN.",
            FutureWarning,
        )
        return np.full(len(self["kurtosis"]), np.nan)

    def __contains__(self, name: object) -> bool:
        return super().__contains__(name) or name in _RETIRED

    def get(self, name: str, default: Any = None) -> Any:
        """Return a feature as indexing does, or the default if no release had it."""
        return self[name] if name in self else default  # noqa: SIM401


def check_component(index: object, n_components: int) -> int:
    """Return the index of a component as an int; raise if there is no such component."""
    is_whole = isinstance(index, Integral) and not isinstance(index, bool)
    if not is_whole or index not in range(n_components):
        raise ValueError(
            f"There is no component {index!r}: they are numbered 0 to {n_components - 1}."
        )
    return int(index)  # type: ignore[call-overload]


@dataclass(eq=False, repr=False)
class ComponentLabels:
    """What each component is, and why. Printing it shows the artifacts and close calls.

    Attributes
    ----------
    labels : list of str
        For each component, one of ``eog``, ``ecg``, ``line_noise``, ``muscle``,
        ``ch_noise`` and ``other``.
    scores : dict of str to ndarray, shape (n_components,)
        For each class, the probability of belonging to it. A component is labelled
        from ``cutoff``, and can belong to several classes; ``labels`` has the main one.
    features : dict of str to ndarray, shape (n_components,)
        What was measured. ``"kurtosis"`` is the excess kurtosis, and
        ``"line_ratio"`` the share of the power near the line frequency.
    reasons : list of str
        A sentence for each component.
    line_freq : float | None
        The frequency of the line noise (usually 50 or 60 Hz), if any was found.
    other_line_freqs : list of float
        Any further ones, if several were given and found.
    cutoff : float
        The score from which a component is an artifact: 0.5, or 0.8 with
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
        """The components whose highest eye, heart or line noise score is from 0.2 to 0.8."""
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
                row = TABLE.get(labels[index])
                title = row.TITLE if row else "Not an artifact"
                reasons[index] = f'Changed by the user; the label was "{title}".'
                labels[index] = label
        return replace(self, labels=labels, reasons=reasons)

    def _score(self, index: int) -> float:
        """Return the score of a component's label; for "other", 1 minus the highest."""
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
            verb = "is not an artifact" if n_rest == 1 else "are not artifacts"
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


@dataclass(frozen=True)
class ComponentSelection:
    """The components to remove, and where the user has overruled the classifier."""

    chosen: Mapping[int, str]  # the components to remove, each with its main class
    # The next three list components by class: those that it removes, in the order of
    # TABLE; those of them with a score under the cutoff; those that it must not change.
    members: Mapping[str, list[int]]
    user_included: Mapping[str, list[int]] = field(default_factory=dict)
    kept: Mapping[str, list[int]] = field(default_factory=dict)
    cutoff: float = 0.5

    def target(self, ica_sources: ICASources, name: str) -> Target:
        """Return what one class is to remove."""
        components = self.members.get(name, [])
        found = []
        if components and name in DETECTED_BY_EVENTS:
            found = ica_sources.once(TABLE[name].detect).of_components(
                components, self.cutoff
            )
        return Target(components, self.user_included.get(name, []), found)


def select_components(
    labels: ComponentLabels, chosen: Mapping[int, str], classes: Iterable[str]
) -> ComponentSelection:
    """Assign the chosen components to the classes that will remove them.

    A component is removed in every class whose cutoff it reaches, unless the user has
    kept or relabelled it. If the user keeps an artifact component, no class subtracts
    from it. The exception is line noise, which is still removed from a component that
    was kept for another class.
    """
    classes, members = tuple(classes), {}
    cutoff = labels.cutoff

    def is_not_overruled(index: int) -> bool:
        """Tell whether the user has left the classifier's decision in place."""
        label = chosen.get(index, labels.labels[index])
        reaches_cutoff = label != OTHER and labels.scores[label][index] >= cutoff
        return reaches_cutoff and (index in chosen or label not in classes)

    detected = {
        name: np.flatnonzero(labels.scores[name] >= cutoff).tolist()
        for name in TABLE
        if name in classes
    }
    for name in (*TABLE, OTHER):
        components = {index for index, label in chosen.items() if label == name}
        confirmed = set(filter(is_not_overruled, detected.get(name, ())))
        # Eye and heart components can also score as muscle or channel noise, which is
        # no reason to remove more of them.
        components |= confirmed if name in DEFAULT_CLASSES else set()
        is_overruled = bool(detected.get(name)) and not confirmed
        if components or (
            name in DETECTED_IN_CHANNELS and name in classes and not is_overruled
        ):
            members[name] = sorted(components)
    overruled = {
        name: {i for i in indices if i not in chosen and not is_not_overruled(i)}
        for name, indices in detected.items()
    }
    all_kept = set().union(*overruled.values())
    return ComponentSelection(
        dict(chosen),
        members,
        {
            name: [i for i in indices if labels.scores[name][i] < cutoff]
            for name, indices in members.items()
            if name in TABLE
        },
        {
            name: sorted(overruled.get(name, ()) if name == "line_noise" else all_kept)
            for name in members
        },
        cutoff,
    )
