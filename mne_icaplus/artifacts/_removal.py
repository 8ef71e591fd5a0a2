"""All that a cleaning has learnt, and the one way in which it is subtracted."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import mne
import numpy as np

from .._base import Array
from ..plugin import RawOrEpochs, Samples, require_finite, timeline_of
from ..recording import Resampler, zero_throughout
from ._bystanders import ExcludedChannels
from ._choice import ComponentSelection
from ._evidence import ICASources
from ._linear import linear_part
from ._matching import ChannelMapping, FitInfo, reference_of, steps_of
from ._subtraction import ArtifactModel, Learnt, OutputBuffer, Projection
from ._table import OTHER, TABLE
from .bursts import BurstFilter

MODES = ("targeted", "linear", "whole")


@dataclass(frozen=True, eq=False)
class Step:
    """One part of a class, and the components that a person wants it to spare."""

    name: str
    part: ArtifactModel
    spared: Projection | None = None


@dataclass(frozen=True, eq=False)
class Removal:
    """The steps in their order, and the interpolation of channels that follows them."""

    fit_info: FitInfo
    steps: tuple[Step, ...]
    is_fixed: bool  # the one step is a projection, or there is none
    interpolation: Array | None = None  # over all of the recording's channels
    bursts: BurstFilter | None = (
        None  # corrects between the steps and the interpolation
    )

    @property
    def replaced(self) -> list[str]:
        """The channels that the interpolation replaces without reading them."""
        if self.interpolation is None:
            return []
        return np.array(self.fit_info.ch_names)[
            self.interpolation.diagonal() == 0
        ].tolist()

    def over(self, ch_names: list[str], interpolation: Array | None) -> Removal:
        """Return the same for a run with these channels, followed by its interpolation."""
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
        """Return the same for data that have the reference of a recording."""
        longest = max(
            timeline_of(inst).good_segments() or [slice(0, 2)],
            key=lambda s: s.stop - s.start,
        )
        found = reference_of(inst.info, steps_of(inst, longest))
        weights = dict(zip(inst.ch_names, found, strict=True))
        reference = np.array([weights[name] for name in self.fit_info.ch_names])
        return replace(self, fit_info=replace(self.fit_info, reference=reference))

    def taken(self) -> Array:
        """Return ``A W`` on the fitted channels, in their view's units, if it is fixed."""
        total = np.zeros((len(self.fit_info.picks),) * 2)
        for step in self.steps:
            assert isinstance(step.part, Projection)
            total += step.part.maps @ step.part.filters
        return total

    def map_to(
        self, output: RawOrEpochs, bads: Collection[str] = ()
    ) -> tuple[OutputBuffer, ChannelMapping]:
        """Prepare to clean any preloaded recording in place, each epoch by itself."""
        timeline = timeline_of(output)
        stretches = timeline.good_segments() or timeline.good_segments(~timeline.good)
        longest = max(stretches, key=lambda each: each.stop - each.start)
        carried = self.fit_info.map_channels(
            output.info, steps_of(output, longest), bads
        )
        samples, finite = (
            Samples(output, carried.picks),
            np.ones(len(timeline.good), bool),
        )
        for block in samples.blocks():
            data, times = samples.read(block), np.arange(block.start, block.stop)
            finite[block] = np.isfinite(data).all(axis=0)
            if (wrong := timeline.good[block] & ~finite[block]).any():
                require_finite(output, carried.picks, data[:, wrong], times[wrong])
        step = max(1, round(samples.sfreq / self.fit_info.working_rate))

        def read(span: slice) -> Array:
            block = samples.read(span) - carried.offsets[:, None]
            if carried.changes:
                return carried.reading @ block
            return block / self.fit_info.units[:, None]

        writing = carried.writing if carried.changes else self.fit_info.units
        resampler = Resampler(step, timeline.good_segments(finite))
        buffer = OutputBuffer(
            samples, resampler, read, writing, carried.beside, timeline.good
        )
        weights = self.fit_info.reference[self.fit_info.picks]
        if not self.is_fixed and abs(weights.sum() - 1) < 1e-9:
            weights = weights * self.fit_info.units
            vector = weights[:, None] / np.linalg.norm(weights)
            buffer.null_space = zero_throughout(
                vector, read, samples.blocks(), timeline.good
            )
        return buffer, carried

    def subtract(self, buffer: OutputBuffer) -> None:
        """Take every step's part, learning nothing more."""
        with keeping_baseline(buffer.samples), keeping_baseline(buffer.beside):
            for step in self.steps if buffer.resampler.segments else ():
                buffer.run(step.name, step.part, step.spared)
            buffer.finish()


def learn_and_subtract(
    ica_sources: ICASources,
    buffer: OutputBuffer,
    choice: ComponentSelection,
    excluded_channels: ExcludedChannels,
) -> tuple[Removal, dict[str, list[int]]]:
    """Let each class learn from what those before it have left, and take its part.

    Also returns, by class, the components that went whole.
    """
    fit_info, steps, whole = (
        FitInfo.of(ica_sources.recording, ica_sources.channels, excluded_channels),
        [],
        {},
    )
    # Detection reads the recording, which may be the very one that is about to change.
    targets = {name: choice.target(ica_sources, name) for name in choice.members}
    with keeping_baseline(buffer.samples), keeping_baseline(buffer.beside):
        for name, components in choice.members.items():
            kept = choice.kept.get(name)
            spared = Projection.of(ica_sources, kept) if kept else None
            learnt = Learnt(None, components)
            if name != OTHER:
                learnt = TABLE[name].learn(ica_sources, buffer, targets[name])
            parts = [learnt.part] if learnt.part else []
            if learnt.whole:
                whole[name] = learnt.whole
                parts.append(Projection.of(ica_sources, learnt.whole))
            for part in parts:
                steps.append(Step(name, part, spared))
                buffer.run(name, part, spared)
        buffer.finish()
    return Removal(fit_info, tuple(steps), False), whole


def fit_linear_removal(
    ica_sources: ICASources,
    choice: ComponentSelection,
    mode: str,
    excluded_channels: ExcludedChannels,
    patched: bool,
) -> Removal:
    """Learn a removal that is one matrix: ``"linear"`` or ``"whole"``.

    ``patched`` says that it will meet the channels as interpolated where they are bad.
    """
    if mode == "whole":
        part = Projection.of(ica_sources, sorted(choice.chosen))
    else:
        part = linear_part(ica_sources, choice, patched)
    steps = (Step(mode, part),) if len(part.filters) else ()
    return Removal(
        FitInfo.of(ica_sources.recording, ica_sources.channels, excluded_channels),
        steps,
        True,
    )


@contextmanager
def keeping_baseline(samples: Samples) -> Iterator[None]:
    """Give baseline-corrected epochs the baseline means that they came with."""
    inst = samples.inst
    first = last = 0
    if isinstance(inst, mne.BaseEpochs) and inst.baseline is not None:
        first, last = np.searchsorted(inst.times, np.add(inst.baseline, [-1e-9, 1e-9]))
    length = len(inst.times) if last > first else samples.n_samples
    starts = range(
        0, samples.n_samples * bool(last > first and len(samples.picks)), length
    )

    def means() -> list[Array]:
        return [
            samples.read(slice(at + first, at + last)).mean(axis=1) for at in starts
        ]

    before = means()
    yield
    for at, old, new in zip(starts, before, means(), strict=True):
        samples.subtract(at, np.broadcast_to((new - old)[:, None], (len(old), length)))
