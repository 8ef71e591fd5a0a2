"""Subtract the artifacts from a recording."""

from __future__ import annotations

import warnings
from collections.abc import Collection, Iterable
from contextlib import nullcontext
from copy import copy
from dataclasses import dataclass, field

import mne
import numpy as np
from mne.preprocessing import ICA
from mne.utils import logger

from .._base import Array, check_choice, threaded, warn
from ..faults import Faults
from ..plugin import Recording, loaded_copy
from ._bystanders import Bystanders
from ._choice import Choice, choice_of
from ._evidence import Evidence
from ._guard import Guard, harm_in_words, louder_in_words
from ._labels import ComponentLabels, check_component
from ._matching import fitted_picks, match
from ._removal import (
    MODES,
    Removal,
    keeping_baseline,
    learn_and_subtract,
    learn_fixed,
)
from ._subtraction import Subtraction
from ._table import DEFAULT_CLASSES, OTHER, check_classes

_LOUDER = (
    "Dropping these components makes some seconds louder than they were, as ica.apply "
    'does on drifting or faulty data. mode="targeted" does not.'
)


def remove_artifacts(
    ica: ICA,
    inst: Recording,
    labels: ComponentLabels | Iterable[int],
    *,
    mode: str = "targeted",
    classes: str | Iterable[str] = DEFAULT_CLASSES,
) -> Recording:
    """Return a copy of a recording without its artifacts.

    The removal is learnt from this recording, so give it a minute or more. To clean
    other data with what was learnt, use :meth:`Cleaning.apply`.

    Parameters
    ----------
    ica : mne.preprocessing.ICA
        A fitted ICA.
    inst : mne.io.Raw | mne.Epochs
        Data with the channels of the fit, filtered or not. It is not modified. Channels
        that have gone bad since are left as they are, and a new reference is followed.
    labels : ComponentLabels | list of int
        From :func:`classify_components`. Components that are merely listed have no
        class, and are removed whole.
    mode : "targeted" | "linear" | "whole"
        ``"targeted"`` subtracts only the artifact's part: the eyes while they move,
        what is locked to the heartbeat, and the mains' own narrow band. ``"linear"`` is
        one fixed matrix, which spares more of the brain than dropping components.
        ``"whole"`` drops the components, exactly as ``ica.apply`` does.
    classes : str | list of str
        The classes to remove. Add ``"muscle"`` or ``"ch_noise"`` to remove those.

    Returns
    -------
    cleaned : mne.io.Raw | mne.Epochs
        The cleaned copy. With no flag and no mains, its data equal the input's.
    """
    fitted_picks(ica, inst)
    check_choice("mode", mode, MODES)
    wanted, known = check_classes(classes), None
    if isinstance(labels, ComponentLabels):
        if len(labels) != ica.n_components_:
            raise ValueError(
                f"There are {len(labels)} labels for {ica.n_components_} components. "
                "Classify this ICA's components, not another's."
            )
        check_classes(label for label in labels.labels if label != OTHER)
        chosen = {index: labels.labels[index] for index in labels.select(wanted)}
        choice, known = choice_of(labels, chosen, wanted), labels
    else:
        chosen = {check_component(each, ica.n_components_): OTHER for each in labels}
        choice = Choice(chosen, {OTHER: sorted(chosen)} if chosen else {})
    if ignored := sorted(set(ica.exclude) - set(chosen)):
        warn(
            f"Components {ignored} are in ica.exclude, but stay in the data, as the "
            "labels do not flag them. Use labels.relabel, or clear ica.exclude."
        )
    output = loaded_copy(inst)
    with threaded():
        evidence = evidence_for_removal(ica, output, known)
        for change in evidence.changes:
            logger.warning(change)
        if mode == "whole" and chosen and evidence.changes:
            warn(
                f"{' '.join(evidence.changes)} So the result is "
                "not that of ica.apply; fit again to have that."
            )
        done = remove(ica, evidence, inst, output, choice, mode, exact=True)
        for note in whole_in_words(done.whole):
            logger.warning(note)
        if done.undone:
            logger.warning(harm_in_words(done.undone, inst.info["sfreq"]))
        if done.louder:
            logger.warning(louder_in_words(done.louder, inst.info["sfreq"]))
    return output


def evidence_for_removal(
    ica: ICA,
    inst: Recording,
    labels: ComponentLabels | None,
    faults: Faults | None = None,
) -> Evidence:
    """Look at a recording for the mains frequencies that the labels have, and no others."""
    lines = (
        [labels.line_freq, *labels.other_line_freqs]
        if labels and labels.line_freq
        else None
    )
    return Evidence(match(ica, inst, lines, faults))


@dataclass(frozen=True, eq=False)
class Removed:
    """What a removal has learnt, and what it did to one recording."""

    removal: Removal
    energies: dict[str, Array]  # taken from each channel at the full rate, by class
    undone: list[slice]  # where the data were left as they came
    whole: dict[
        str, list[int]
    ]  # the components that the targeted mode dropped, by class
    louder: list[slice] = field(default_factory=list)  # where the linear mode did harm


def remove(
    ica: ICA,
    evidence: Evidence,
    source: Recording,
    output: Recording,
    choice: Choice,
    mode: str,
    *,
    aside: Collection[str] = (),
    fixed: Removal | None = None,
    patched: bool = False,
    exact: bool = False,
) -> Removed:
    """Clean a preloaded copy of ``source`` in place, and undo any harm.

    A fixed matrix is learnt here unless it is given. It acts on the samples as they are,
    as promised, unless the faults are to be ``patched`` for a repair that follows.
    Faulty channels that were set ``aside`` lose their share of what is subtracted. With
    ``exact``, the whole mode is ``ica.apply`` and nothing else.
    """
    view = evidence.view
    bystanders = bystanders_of(evidence, choice, () if mode == "whole" else aside)
    work = Subtraction.of(view, output, bystanders)
    if mode != "targeted":
        fixed = fixed or learn_fixed(evidence, choice, mode, bystanders, patched)
        if patched and mode == "linear":
            view.patches.write(work.samples, view.full_timeline)
        if mode == "linear" or not patched:
            # In one of several runs, a channel of the shared matrix may be bad.
            work = fixed.carried_to(output, set(fixed.setup.names) - set(view.names))[0]
    guard = Guard(work, offsets_count=fixed is None)
    whole: dict[str, list[int]] = {}
    if fixed is None:
        removal, whole = learn_and_subtract(evidence, work, choice, bystanders)
    elif mode == "whole" and not (patched or evidence.changes):
        removal = fixed
        with keeping_baseline(work.samples) if not exact else nullcontext():
            _as_ica_apply(ica, output, sorted(choice.chosen), not exact)
        if exact:
            if guard.is_louder():
                logger.warning(_LOUDER)
            return Removed(removal, {}, [], {})
    else:
        (removal := fixed).subtract(work)
    if mode == "linear":  # its output has to be the matrix times the data, everywhere
        return Removed(removal, dict(work.energies), [], whole, guard.louder_spans())
    undone = guard.undo_harm(source) if removal.steps else []
    return Removed(removal, dict(work.energies), undone, whole)


def bystanders_of(
    evidence: Evidence, choice: Choice, names: Collection[str]
) -> Bystanders:
    """Return how some channels outside the fit share in what is subtracted."""
    eyes = choice.target(evidence, "eog").detections if names else []
    return Bystanders.of(evidence.view, names, eyes)


def whole_in_words(whole: dict[str, list[int]]) -> list[str]:
    """Say which components the targeted mode dropped, for want of anything to target."""
    return [
        f"Component {index} was subtracted whole, brain signal and all, because too little "
        f"of it fits the model of the class {name}."
        for name, components in whole.items()
        for index in components
        if name not in (OTHER, "ch_noise")
    ]


def _as_ica_apply(
    ica: ICA, output: Recording, components: list[int], quiet: bool
) -> None:
    if not components:
        return
    exact, order = copy(ica), list(output.ch_names)
    exact.exclude = components
    # MNE takes the channels in the recording's order, whatever the fit's was.
    if is_reordered := [name for name in order if name in ica.ch_names] != ica.ch_names:
        output.reorder_channels(
            [*ica.ch_names, *(n for n in order if n not in ica.ch_names)]
        )
    with np.errstate(invalid="ignore"), warnings.catch_warnings():
        if quiet:
            warnings.filterwarnings("ignore", ".*baseline-corrected")  # it is restored
        for times in _spans(output):
            exact.apply(output, **times, verbose="warning")
    if is_reordered:
        output.reorder_channels(order)


def _spans(inst: Recording) -> list[dict[str, int]]:
    """Divide a long Raw, since ``ica.apply`` holds several copies of what it is given."""
    if isinstance(inst, mne.BaseEpochs):
        return [{}]
    length = max(2**15, 2**22 // len(inst.ch_names))
    return [
        {"start": at, "stop": min(at + length, int(inst.n_times))}
        for at in range(0, inst.n_times, length)
    ]
