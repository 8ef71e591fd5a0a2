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
from ..plugin import RawOrEpochs, loaded_copy
from ._bystanders import ExcludedChannels
from ._choice import ComponentSelection, select_components
from ._evidence import ICASources
from ._guard import AmplitudeCheck, describe_amplified, describe_restored
from ._labels import ComponentLabels, check_component
from ._matching import fitted_picks, match
from ._removal import (
    MODES,
    Removal,
    fit_linear_removal,
    keeping_baseline,
    learn_and_subtract,
)
from ._subtraction import OutputBuffer
from ._table import DEFAULT_CLASSES, OTHER, check_classes

_LOUDER = (
    "Dropping these components makes some seconds louder than they were, as ica.apply "
    'does on drifting or faulty data. mode="targeted" does not.'
)


def remove_artifacts(
    ica: ICA,
    inst: RawOrEpochs,
    labels: ComponentLabels | Iterable[int],
    *,
    mode: str = "targeted",
    classes: str | Iterable[str] = DEFAULT_CLASSES,
) -> RawOrEpochs:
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
        choice, known = select_components(labels, chosen, wanted), labels
    else:
        chosen = {check_component(each, ica.n_components_): OTHER for each in labels}
        choice = ComponentSelection(chosen, {OTHER: sorted(chosen)} if chosen else {})
    if ignored := sorted(set(ica.exclude) - set(chosen)):
        warn(
            f"Components {ignored} are in ica.exclude, but stay in the data, as the "
            "labels do not flag them. Use labels.relabel, or clear ica.exclude."
        )
    output = loaded_copy(inst)
    with threaded():
        ica_sources = sources_for_removal(ica, output, known)
        for change in ica_sources.changes:
            logger.warning(change)
        if mode == "whole" and chosen and ica_sources.changes:
            warn(
                f"{' '.join(ica_sources.changes)} So the result is "
                "not that of ica.apply; fit again to have that."
            )
        done = remove(ica, ica_sources, inst, output, choice, mode, exact=True)
        for note in describe_whole(done.whole):
            logger.warning(note)
        if done.restored:
            logger.warning(describe_restored(done.restored, inst.info["sfreq"]))
        if done.amplified:
            logger.warning(describe_amplified(done.amplified, inst.info["sfreq"]))
    return output


def sources_for_removal(
    ica: ICA,
    inst: RawOrEpochs,
    labels: ComponentLabels | None,
    faults: Faults | None = None,
) -> ICASources:
    """Look at a recording for the mains frequencies that the labels have, and no others."""
    lines = (
        [labels.line_freq, *labels.other_line_freqs]
        if labels and labels.line_freq
        else None
    )
    return ICASources(match(ica, inst, lines, faults))


@dataclass(frozen=True, eq=False)
class RemovalResult:
    """What a removal has learnt, and what it did to one recording."""

    removal: Removal
    energies: dict[str, Array]  # taken from each channel at the full rate, by class
    restored: list[slice]  # where the data were left as they came
    whole: dict[
        str, list[int]
    ]  # the components that the targeted mode dropped, by class
    amplified: list[slice] = field(
        default_factory=list
    )  # where the linear mode did harm


def remove(
    ica: ICA,
    ica_sources: ICASources,
    source: RawOrEpochs,
    output: RawOrEpochs,
    choice: ComponentSelection,
    mode: str,
    *,
    aside: Collection[str] = (),
    fixed: Removal | None = None,
    patched: bool = False,
    exact: bool = False,
) -> RemovalResult:
    """Clean a preloaded copy of ``source`` in place, and undo any harm.

    A fixed matrix is learnt here unless it is given. It acts on the samples as they are,
    as promised, unless the faults are to be ``patched`` for a repair that follows.
    Faulty channels that were set ``aside`` lose their share of what is subtracted. With
    ``exact``, the whole mode is ``ica.apply`` and nothing else.
    """
    recording = ica_sources.recording
    excluded_channels = regress_excluded(
        ica_sources, choice, () if mode == "whole" else aside
    )
    buffer = OutputBuffer.of(recording, output, excluded_channels)
    if mode != "targeted":
        fixed = fixed or fit_linear_removal(
            ica_sources, choice, mode, excluded_channels, patched
        )
        if patched and mode == "linear":
            recording.interpolations.write(buffer.samples, recording.full_timeline)
        if mode == "linear" or not patched:
            # In one of several runs, a channel of the shared matrix may be bad.
            buffer = fixed.map_to(
                output, set(fixed.fit_info.names) - set(recording.names)
            )[0]
    guard = AmplitudeCheck(buffer, offsets_count=fixed is None)
    whole: dict[str, list[int]] = {}
    if fixed is None:
        removal, whole = learn_and_subtract(
            ica_sources, buffer, choice, excluded_channels
        )
    elif mode == "whole" and not (patched or ica_sources.changes):
        removal = fixed
        with keeping_baseline(buffer.samples) if not exact else nullcontext():
            _as_ica_apply(ica, output, sorted(choice.chosen), not exact)
        if exact:
            if guard.is_louder():
                logger.warning(_LOUDER)
            return RemovalResult(removal, {}, [], {})
    else:
        (removal := fixed).subtract(buffer)
    if mode == "linear":  # its output has to be the matrix times the data, everywhere
        return RemovalResult(
            removal, dict(buffer.energies), [], whole, guard.louder_spans()
        )
    restored = guard.restore_amplified(source) if removal.steps else []
    return RemovalResult(removal, dict(buffer.energies), restored, whole)


def regress_excluded(
    ica_sources: ICASources, choice: ComponentSelection, names: Collection[str]
) -> ExcludedChannels:
    """Return how some channels outside the fit share in what is subtracted."""
    eyes = choice.target(ica_sources, "eog").detections if names else []
    return ExcludedChannels.of(ica_sources.recording, names, eyes)


def describe_whole(whole: dict[str, list[int]]) -> list[str]:
    """Say which components the targeted mode dropped, for want of anything to target."""
    return [
        f"Component {index} was subtracted whole, brain signal and all, because too little "
        f"of it fits the model of the class {name}."
        for name, components in whole.items()
        for index in components
        if name not in (OTHER, "ch_noise")
    ]


def _as_ica_apply(
    ica: ICA, output: RawOrEpochs, components: list[int], quiet: bool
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


def _spans(inst: RawOrEpochs) -> list[dict[str, int]]:
    """Divide a long Raw, since ``ica.apply`` holds several copies of what it is given."""
    if isinstance(inst, mne.BaseEpochs):
        return [{}]
    length = max(2**15, 2**22 // len(inst.ch_names))
    return [
        {"start": at, "stop": min(at + length, int(inst.n_times))}
        for at in range(0, inst.n_times, length)
    ]
