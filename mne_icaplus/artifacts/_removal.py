"""All that a cleaning has learnt, and the one way in which it is subtracted."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import mne
import numpy as np

from .._base import Array
from ..plugin import Recording, Samples, require_finite, timeline_of
from ..recording import Resampler, zero_throughout
from ._bystanders import Bystanders
from ._choice import Choice
from ._evidence import Evidence
from ._linear import linear_part
from ._matching import Carried, Setup, reference_of, steps_of
from ._subtraction import Learnt, Part, Projection, Subtraction
from ._table import OTHER, TABLE
from .bursts import BurstFilter

MODES = ("targeted", "linear", "whole")


@dataclass(frozen=True, eq=False)
class Step:
    """One part of a class, and the components that a person wants it to spare."""

    name: str
    part: Part
    spared: Projection | None = None


@dataclass(frozen=True, eq=False)
class Removal:
    """The steps in their order, and the interpolation of channels that follows them."""

    setup: Setup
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
        return np.array(self.setup.ch_names)[
            self.interpolation.diagonal() == 0
        ].tolist()

    def over(self, ch_names: list[str], interpolation: Array | None) -> Removal:
        """Return the same for a run with these channels, followed by its interpolation."""
        setup = self.setup
        weights = dict(zip(setup.ch_names, setup.reference, strict=True))
        setup = replace(
            setup,
            ch_names=tuple(ch_names),
            picks=np.array([ch_names.index(name) for name in setup.names]),
            reference=np.array([weights.get(name, 0.0) for name in ch_names]),
        )
        return replace(self, setup=setup, interpolation=interpolation)

    def with_reference_of(self, inst: Recording) -> Removal:
        """Return the same for data that have the reference of a recording."""
        longest = max(
            timeline_of(inst).stretches() or [slice(0, 2)],
            key=lambda s: s.stop - s.start,
        )
        found = reference_of(inst.info, steps_of(inst, longest))
        weights = dict(zip(inst.ch_names, found, strict=True))
        reference = np.array([weights[name] for name in self.setup.ch_names])
        return replace(self, setup=replace(self.setup, reference=reference))

    def taken(self) -> Array:
        """Return ``A W`` on the fitted channels, in their view's units, if it is fixed."""
        total = np.zeros((len(self.setup.picks),) * 2)
        for step in self.steps:
            assert isinstance(step.part, Projection)
            total += step.part.maps @ step.part.filters
        return total

    def carried_to(
        self, output: Recording, bads: Collection[str] = ()
    ) -> tuple[Subtraction, Carried]:
        """Prepare to clean any preloaded recording in place, each epoch by itself."""
        timeline = timeline_of(output)
        stretches = timeline.stretches() or timeline.stretches(~timeline.good)
        longest = max(stretches, key=lambda each: each.stop - each.start)
        carried = self.setup.carry(output.info, steps_of(output, longest), bads)
        samples, finite = (
            Samples(output, carried.picks),
            np.ones(len(timeline.good), bool),
        )
        for block in samples.blocks():
            data, times = samples.read(block), np.arange(block.start, block.stop)
            finite[block] = np.isfinite(data).all(axis=0)
            if (wrong := timeline.good[block] & ~finite[block]).any():
                require_finite(output, carried.picks, data[:, wrong], times[wrong])
        step = max(1, round(samples.sfreq / self.setup.working_rate))

        def read(span: slice) -> Array:
            block = samples.read(span) - carried.offsets[:, None]
            if carried.changes:
                return carried.reading @ block
            return block / self.setup.units[:, None]

        writing = carried.writing if carried.changes else self.setup.units
        resampler = Resampler(step, timeline.stretches(finite))
        work = Subtraction(
            samples, resampler, read, writing, carried.beside, timeline.good
        )
        weights = self.setup.reference[self.setup.picks]
        if not self.is_fixed and abs(weights.sum() - 1) < 1e-9:
            weights = weights * self.setup.units
            vector = weights[:, None] / np.linalg.norm(weights)
            work.nulls = zero_throughout(vector, read, samples.blocks(), timeline.good)
        return work, carried

    def subtract(self, work: Subtraction) -> None:
        """Take every step's part, learning nothing more."""
        with keeping_baseline(work.samples), keeping_baseline(work.beside):
            for step in self.steps if work.resampler.segments else ():
                work.run(step.name, step.part, step.spared)
            work.finish()


def learn_and_subtract(
    evidence: Evidence, work: Subtraction, choice: Choice, bystanders: Bystanders
) -> tuple[Removal, dict[str, list[int]]]:
    """Let each class learn from what those before it have left, and take its part.

    Also returns, by class, the components that went whole.
    """
    setup, steps, whole = Setup.of(evidence.view, evidence.channels, bystanders), [], {}
    # Detection reads the recording, which may be the very one that is about to change.
    targets = {name: choice.target(evidence, name) for name in choice.members}
    with keeping_baseline(work.samples), keeping_baseline(work.beside):
        for name, components in choice.members.items():
            kept = choice.kept.get(name)
            spared = Projection.of(evidence, kept) if kept else None
            learnt = Learnt(None, components)
            if name != OTHER:
                learnt = TABLE[name].learn(evidence, work, targets[name])
            parts = [learnt.part] if learnt.part else []
            if learnt.whole:
                whole[name] = learnt.whole
                parts.append(Projection.of(evidence, learnt.whole))
            for part in parts:
                steps.append(Step(name, part, spared))
                work.run(name, part, spared)
        work.finish()
    return Removal(setup, tuple(steps), False), whole


def learn_fixed(
    evidence: Evidence, choice: Choice, mode: str, bystanders: Bystanders, patched: bool
) -> Removal:
    """Learn a removal that is one matrix: ``"linear"`` or ``"whole"``.

    ``patched`` says that it will meet the channels as interpolated where they are bad.
    """
    if mode == "whole":
        part = Projection.of(evidence, sorted(choice.chosen))
    else:
        part = linear_part(evidence, choice, patched)
    steps = (Step(mode, part),) if len(part.filters) else ()
    return Removal(Setup.of(evidence.view, evidence.channels, bystanders), steps, True)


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
