"""Fit the artifact models to a recording, and subtract their predictions."""

from __future__ import annotations

import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from copy import copy
from dataclasses import dataclass, field, replace

import mne
import numpy as np
from mne.preprocessing import ICA
from mne.utils import logger

from .._base import Array, check_choice, threaded, warn
from ..faults import Faults
from ..plugin import RawOrEpochs, Samples, loaded_copy, require_finite, timeline_of
from ..recording import Resampler, zero_throughout
from ._checks import AmplitudeCheck, describe_amplified, describe_restored
from ._labels import (
    ComponentLabels,
    ComponentSelection,
    check_component,
    select_components,
)
from ._linear import fit_projection
from ._mapping import (
    ChannelMapping,
    ExcludedChannels,
    FitInfo,
    first_differences,
    reference_of,
)
from ._model import ArtifactModel, BackProjection, FitResult, OutputBuffer
from ._sources import ICASources, fitted_picks, match
from ._table import DEFAULT_CLASSES, OTHER, TABLE, check_classes
from .bursts import BurstModel

MODES = ("targeted", "linear", "whole")


def remove_artifacts(
    ica: ICA,
    inst: RawOrEpochs,
    labels: ComponentLabels | Iterable[int],
    *,
    mode: str = "targeted",
    classes: str | Iterable[str] = DEFAULT_CLASSES,
) -> RawOrEpochs:
    """Return a copy of a recording without its artifacts.

    The artifacts are estimated from this recording, so give it a minute or more. To clean
    other data with the same models, use :meth:`Cleaning.apply`.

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
        ``"targeted"`` subtracts only the artifacts: the eyes while they move, what is
        locked to the heartbeat, and the narrow band of the line noise. ``"linear"`` is
        one fixed matrix, which keeps more brain signal than dropping components does.
        ``"whole"`` drops the components, exactly as ``ica.apply`` does.
    classes : str | list of str
        The classes to remove. Add ``"muscle"`` or ``"ch_noise"`` to remove those.

    Returns
    -------
    cleaned : mne.io.Raw | mne.Epochs
        The cleaned copy. Without artifact components or line noise, it equals the input.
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
        selection, known = select_components(labels, chosen, wanted), labels
    else:
        chosen = {check_component(each, ica.n_components_): OTHER for each in labels}
        selection = ComponentSelection(
            chosen, {OTHER: sorted(chosen)} if chosen else {}
        )
    if ignored := sorted(set(ica.exclude) - set(chosen)):
        warn(
            f"Components {ignored} are in ica.exclude, but stay in the data, as the "
            "labels do not select them. Use labels.relabel, or clear ica.exclude."
        )
    output = loaded_copy(inst)
    with threaded():
        ica_sources = sources_for_removal(ica, output, known)
        for change in ica_sources.changes:
            logger.warning(change)
        if mode == "whole" and chosen and ica_sources.changes:
            warn(
                f"{' '.join(ica_sources.changes)} The result is therefore "
                "not that of ica.apply; fit again to have that."
            )
        result = remove(ica, ica_sources, inst, output, selection, mode, exact=True)
        for note in describe_whole(result.whole):
            logger.warning(note)
        if result.restored:
            logger.warning(describe_restored(result.restored, inst.info["sfreq"]))
        if result.amplified:
            logger.warning(describe_amplified(result.amplified, inst.info["sfreq"]))
    return output


def sources_for_removal(
    ica: ICA,
    inst: RawOrEpochs,
    labels: ComponentLabels | None,
    faults: Faults | None = None,
) -> ICASources:
    """Pair an ICA with a recording, looking only for the labels' line frequencies."""
    lines = None
    if labels and labels.line_freq:
        lines = [labels.line_freq, *labels.other_line_freqs]
    return ICASources(match(ica, inst, lines, faults))


@dataclass(frozen=True, eq=False)
class RemovalResult:
    """A fitted removal, and what it did to one recording."""

    removal: Removal
    energies: dict[str, Array]  # by class: the sum of squares removed from each channel
    restored: list[slice]  # where the input was restored
    whole: dict[str, list[int]]  # by class: what the targeted mode had to remove whole
    amplified: list[slice] = field(default_factory=list)  # by the linear mode


def remove(
    ica: ICA,
    ica_sources: ICASources,
    inst: RawOrEpochs,
    output: RawOrEpochs,
    selection: ComponentSelection,
    mode: str,
    *,
    unusable: Collection[str] = (),
    fixed: Removal | None = None,
    interpolated: bool = False,
    exact: bool = False,
) -> RemovalResult:
    """Clean ``output`` in place, and restore ``inst`` wherever that amplified the data.

    Parameters
    ----------
    ica, ica_sources : ICA, ICASources
        The fitted ICA, and the recording paired with it.
    source, output : Raw | Epochs
        The input, and a preloaded copy of it.
    selection : ComponentSelection
        What to remove.
    mode : str
        One of ``MODES``.
    unusable : collection of str
        Bad channels that were left out of the fit, to be cleaned by regression.
    fixed : Removal | None
        The matrix of the linear or whole mode, if it was fitted on several runs.
    interpolated : bool
        Interpolate bad channel segments before a matrix is applied, as a repair follows.
    exact : bool
        In the whole mode, do nothing but ``ica.apply``.
    """
    recording = ica_sources.recording
    excluded_channels = regress_excluded(
        ica_sources, selection, () if mode == "whole" else unusable
    )
    buffer = OutputBuffer.of(recording, output, excluded_channels)
    if mode != "targeted":
        fixed = fixed or fit_linear_removal(
            ica_sources, selection, mode, excluded_channels, interpolated
        )
        if interpolated and mode == "linear":
            recording.interpolations.write(buffer.samples, recording.full_timeline)
        if mode == "linear" or not interpolated:
            # In one of several runs, a channel of the shared matrix may be bad.
            buffer = fixed.map_to(
                output, set(fixed.fit_info.names) - set(recording.names)
            )[0]
    check = AmplitudeCheck(buffer, include_dc=fixed is None)
    whole: dict[str, list[int]] = {}
    if fixed is None:
        removal, whole = fit_and_subtract(
            ica_sources, buffer, selection, excluded_channels
        )
    elif mode == "whole" and not (interpolated or ica_sources.changes):
        removal = fixed
        with keeping_baseline(buffer.samples) if not exact else nullcontext():
            _as_ica_apply(ica, output, sorted(selection.chosen), not exact)
        if exact:
            if check.is_amplified():
                logger.warning(
                    "Removing these components whole increased the amplitude in places, as "
                    'ica.apply does on data with drift or bad channels. Use mode="targeted" '
                    "to avoid that."
                )
            return RemovalResult(removal, {}, [], {})
    else:
        (removal := fixed).subtract(buffer)
    if mode == "linear":  # its output must equal matrix @ data everywhere
        return RemovalResult(
            removal, dict(buffer.energies), [], whole, check.amplified_spans()
        )
    restored = check.restore_amplified(inst) if removal.steps else []
    return RemovalResult(removal, dict(buffer.energies), restored, whole)


def fit_and_subtract(
    ica_sources: ICASources,
    buffer: OutputBuffer,
    selection: ComponentSelection,
    excluded_channels: ExcludedChannels,
) -> tuple[Removal, dict[str, list[int]]]:
    """Fit and subtract each class in turn, which is the targeted mode.

    Also returns the components that each class had to remove whole.
    """
    fit_info, steps, whole = FitInfo.of(ica_sources, excluded_channels), [], {}
    # Detect first, since the buffer may overwrite the data that the detectors read.
    targets = {name: selection.target(ica_sources, name) for name in selection.members}
    with keeping_baseline(buffer.samples), keeping_baseline(buffer.excluded_samples):
        for name, components in selection.members.items():
            kept = selection.kept.get(name)
            kept_projection = BackProjection.of(ica_sources, kept) if kept else None
            fitted = FitResult(None, components)
            if name != OTHER:
                fitted = TABLE[name].fit(ica_sources, buffer, targets[name])
            models = [fitted.model] if fitted.model else []
            if fitted.whole:
                whole[name] = fitted.whole
                models.append(BackProjection.of(ica_sources, fitted.whole))
            for model in models:
                steps.append(Step(name, model, kept_projection))
                buffer.run(name, model, kept_projection)
        buffer.flush()
    return Removal(fit_info, tuple(steps), False), whole


def fit_linear_removal(
    ica_sources: ICASources,
    selection: ComponentSelection,
    mode: str,
    excluded_channels: ExcludedChannels,
    interpolated: bool,
) -> Removal:
    """Fit a removal that is one matrix, for the mode ``"linear"`` or ``"whole"``.

    With ``interpolated``, it will be applied after bad channel segments are interpolated.
    """
    if mode == "whole":
        projection = BackProjection.of(ica_sources, sorted(selection.chosen))
    else:
        projection = fit_projection(ica_sources, selection, interpolated)
    steps = (Step(mode, projection),) if len(projection.filters) else ()
    return Removal(FitInfo.of(ica_sources, excluded_channels), steps, True)


def regress_excluded(
    ica_sources: ICASources, selection: ComponentSelection, names: Collection[str]
) -> ExcludedChannels:
    """Return the weights with which the named channels, outside the fit, are cleaned."""
    eyes = selection.target(ica_sources, "eog").detections if names else []
    return ExcludedChannels.of(ica_sources.recording, names, eyes)


def describe_whole(whole: dict[str, list[int]]) -> list[str]:
    """Say which components the targeted mode had to remove whole."""
    return [
        f"Component {index} was removed whole, with any brain signal in it, because too "
        f'little of it matches its class, "{TABLE[name].TITLE}". Keep component {index} if '
        "it is not an artifact."
        for name, components in whole.items()
        for index in components
        if name not in (OTHER, "ch_noise")
    ]


def _as_ica_apply(
    ica: ICA, output: RawOrEpochs, components: list[int], quiet: bool
) -> None:
    """Remove components with ``ica.apply``; ``quiet`` hides its warning on baselines."""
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
        for times in _chunks(output):
            exact.apply(output, **times, verbose="warning")
    if is_reordered:
        output.reorder_channels(order)


def _chunks(inst: RawOrEpochs) -> list[dict[str, int]]:
    """Divide a long Raw, since ``ica.apply`` holds several copies of what it is given."""
    if isinstance(inst, mne.BaseEpochs):
        return [{}]
    length = max(2**15, 2**22 // len(inst.ch_names))
    return [
        {"start": at, "stop": min(at + length, int(inst.n_times))}
        for at in range(0, inst.n_times, length)
    ]


@dataclass(frozen=True, eq=False)
class Step:
    """One fitted model of a class, and the kept components that it must not change."""

    name: str
    model: ArtifactModel
    kept: BackProjection | None = None


@dataclass(frozen=True, eq=False)
class Removal:
    """Everything that a cleaning has fitted, which can be stored and applied to other data.

    The steps are subtracted in order. Then bursts are corrected, and bad channels
    interpolated.
    """

    fit_info: FitInfo
    steps: tuple[Step, ...]
    is_fixed: bool  # it is one matrix: at most one step, which is a Projection
    interpolation: Array | None = None  # over all of the recording's channels
    bursts: BurstModel | None = None

    @property
    def replaced(self) -> list[str]:
        """The bad channels that the interpolation replaces entirely."""
        if self.interpolation is None:
            return []
        names = np.array(self.fit_info.ch_names)
        return names[self.interpolation.diagonal() == 0].tolist()

    def with_interpolation(
        self, ch_names: list[str], interpolation: Array | None
    ) -> Removal:
        """Return a copy for a run with these channels and this interpolation matrix."""
        fit_info = self.fit_info
        weights = dict(zip(fit_info.ch_names, fit_info.reference, strict=True))
        fit_info = replace(
            fit_info,
            ch_names=tuple(ch_names),
            picks=np.array([ch_names.index(name) for name in fit_info.names]),
            reference=np.array([weights.get(name, 0.0) for name in ch_names]),
        )
        return replace(self, fit_info=fit_info, interpolation=interpolation)

    def with_reference_of(self, inst: RawOrEpochs) -> Removal:
        """Return a copy that expects the EEG reference of ``inst``."""
        segments = timeline_of(inst).good_segments() or [slice(0, 2)]
        found = reference_of(inst.info, first_differences(inst, segments))
        weights = dict(zip(inst.ch_names, found, strict=True))
        reference = np.array([weights[name] for name in self.fit_info.ch_names])
        return replace(self, fit_info=replace(self.fit_info, reference=reference))

    def artifact_matrix(self) -> Array:
        """Return the ``A W`` of a fixed removal, on the fitted channels and in their units."""
        total = np.zeros((len(self.fit_info.picks),) * 2)
        for step in self.steps:
            assert isinstance(step.model, BackProjection)
            total += step.model.patterns @ step.model.filters
        return total

    def map_to(
        self, output: RawOrEpochs, bads: Collection[str] = ()
    ) -> tuple[OutputBuffer, ChannelMapping]:
        """Return a buffer that cleans any preloaded data in place, and its channel mapping."""
        timeline = timeline_of(output)
        segments = timeline.good_segments() or timeline.good_segments(~timeline.good)
        sample = first_differences(output, segments)
        mapping = self.fit_info.map_channels(output.info, sample, bads)
        samples = Samples(output, mapping.picks)
        finite = np.ones(len(timeline.good), bool)
        for block in samples.blocks():
            data, times = samples.read(block), np.arange(block.start, block.stop)
            finite[block] = np.isfinite(data).all(axis=0)
            if (wrong := timeline.good[block] & ~finite[block]).any():
                require_finite(output, mapping.picks, data[:, wrong], times[wrong])
        step = max(1, round(samples.sfreq / self.fit_info.working_rate))

        def read(span: slice) -> Array:
            block = samples.read(span) - mapping.offsets[:, None]
            if mapping.changes:
                return mapping.to_fitted @ block
            return block / self.fit_info.units[:, None]

        from_fitted = mapping.from_fitted if mapping.changes else self.fit_info.units
        resampler = Resampler(step, timeline.good_segments(finite))
        buffer = OutputBuffer(
            samples, resampler, read, from_fitted, mapping.excluded, timeline.good
        )
        weights = self.fit_info.reference[self.fit_info.picks]
        if not self.is_fixed and abs(weights.sum() - 1) < 1e-9:
            weights = weights * self.fit_info.units
            vector = weights[:, None] / np.linalg.norm(weights)
            buffer.null_space = zero_throughout(
                vector, read, samples.blocks(), timeline.good
            )
        return buffer, mapping

    def subtract(self, buffer: OutputBuffer) -> None:
        """Subtract the prediction of every step's model from the buffer."""
        with (
            keeping_baseline(buffer.samples),
            keeping_baseline(buffer.excluded_samples),
        ):
            for step in self.steps if buffer.resampler.segments else ():
                buffer.run(step.name, step.model, step.kept)
            buffer.flush()


@contextmanager
def keeping_baseline(samples: Samples) -> Iterator[None]:
    """Restore the baseline means of baseline-corrected epochs on leaving the context."""
    inst = samples.inst
    first = last = 0
    if isinstance(inst, mne.BaseEpochs) and inst.baseline is not None:
        first, last = np.searchsorted(inst.times, np.add(inst.baseline, [-1e-9, 1e-9]))
    if last <= first or not len(samples.picks):
        yield
        return
    length = len(inst.times)
    starts = range(0, samples.n_samples, length)

    def means() -> list[Array]:
        return [
            samples.read(slice(at + first, at + last)).mean(axis=1) for at in starts
        ]

    before = means()
    yield
    for at, old, new in zip(starts, before, means(), strict=True):
        samples.subtract(at, np.broadcast_to((new - old)[:, None], (len(old), length)))
