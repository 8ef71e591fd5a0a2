"""Turn the labels, and a person's decisions on them, into what each class is to take."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from ._detection import Target
from ._evidence import ICASources
from ._labels import ComponentLabels
from ._table import (
    DEFAULT_CLASSES,
    DETECTED_BY_EVENTS,
    OTHER,
    TABLE,
    WITHOUT_COMPONENTS,
)


@dataclass(frozen=True)
class ComponentSelection:
    """What goes, and where a person has overruled the classifier."""

    chosen: Mapping[int, str]  # the components that go, each with its main class
    members: Mapping[str, list[int]]  # of each class that is removed, in that order
    user_included: Mapping[str, list[int]] = field(default_factory=dict)  # of those
    kept: Mapping[str, list[int]] = field(default_factory=dict)  # spared by each class
    cutoff: float = 0.5  # the score from which the classifier removes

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
    """Count a component in all its classes, unless a person has kept or relabelled it.

    A component that was flagged and then kept is spared by every class. Only the narrow
    line of the mains still goes from it, unless that is what it was flagged for.
    """
    classes, members = tuple(classes), {}
    cutoff = labels.cutoff

    def stands(index: int) -> bool:
        label = chosen.get(index, labels.labels[index])
        is_own = label != OTHER and labels.scores[label][index] >= cutoff
        return is_own and (index in chosen or label not in classes)

    flagged = {
        name: np.flatnonzero(labels.scores[name] >= cutoff).tolist()
        for name in TABLE
        if name in classes
    }
    for name in (*TABLE, OTHER):
        own = {index for index, label in chosen.items() if label == name}
        standing = set(filter(stands, flagged.get(name, ())))
        # Eyes and heart look focal or fast too, which is no reason to take more of them.
        own |= standing if name in DEFAULT_CLASSES else set()
        is_overruled = bool(flagged.get(name)) and not standing
        if own or (name in WITHOUT_COMPONENTS and name in classes and not is_overruled):
            members[name] = sorted(own)
    overruled = {
        name: {i for i in indices if i not in chosen and not stands(i)}
        for name, indices in flagged.items()
    }
    everything = set().union(*overruled.values())
    return ComponentSelection(
        dict(chosen),
        members,
        {
            name: [i for i in indices if labels.scores[name][i] < cutoff]
            for name, indices in members.items()
            if name in TABLE
        },
        {
            name: sorted(
                overruled.get(name, ()) if name == "line_noise" else everything
            )
            for name in members
        },
        cutoff,
    )
