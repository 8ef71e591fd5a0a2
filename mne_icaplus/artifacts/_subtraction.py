"""The one output copy, from which each learnt part is taken in turn."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from .._base import Array
from ..plugin import RawOrEpochs, Samples
from ..recording import Recording, Resampler
from ._bystanders import ExcludedChannels
from ._evidence import ICASources

Found = TypeVar("Found")


class ArtifactModel(Protocol):
    """What a class has learnt of its artifact: a dataclass of arrays and numbers."""

    def subtract(self, buffer: OutputBuffer) -> None:
        """Take the artifact from the output, learning nothing more."""


class Learnt(NamedTuple):
    """What one class subtracts."""

    part: ArtifactModel | None
    whole: list[int]  # components that hold too little of that, and so go whole


@dataclass(frozen=True, eq=False)
class Projection:
    """A part that is fixed in time: ``maps @ (filters @ data - levels)``."""

    maps: Array
    filters: Array
    levels: Array

    @classmethod
    def of(cls, ica_sources: ICASources, components: list[int]) -> Projection:
        """Return all that some components add to the channels."""
        return cls(
            ica_sources.mixing[:, components],
            ica_sources.unmixing[components],
            ica_sources.offset[components],
        )

    def subtract(self, buffer: OutputBuffer) -> None:
        """Take it from every sample."""
        buffer.take(
            (
                at.start,
                self.maps @ (self.filters @ buffer.read(at) - self.levels[:, None]),
            )
            for segment in buffer.resampler.segments
            for at in buffer.samples.blocks(segment)
        )


class OutputBuffer:
    """Reads the output, and takes parts from it, on the fitted channels and in their units.

    ``writing`` turns those into the channels and the units of ``samples``: a factor for
    each channel, or a matrix. ``beside`` has the picks and the weights of any further
    channels that are written to. ``energies`` counts the samples that are ``good``.
    """

    def __init__(
        self,
        samples: Samples,
        resampler: Resampler,
        read: Callable[[slice], Array],
        writing: Array,
        beside: tuple[list[int], Array],
        good: Array,
    ) -> None:
        self.samples, self.resampler, self._read = samples, resampler, read
        self._writing, self.n_rows = writing, writing.shape[-1]
        self.sfreq = samples.sfreq / resampler.step  # of the working copy
        self.segments = [span for span in resampler.spans if span.stop > span.start]
        self.energies: dict[str, Array] = defaultdict(lambda: np.zeros(self.n_rows))
        self.beside, self._weights = Samples(samples.inst, beside[0]), beside[1]
        self._name, self._good = "", good
        self._spared: Projection | None = None
        self._waiting: list[tuple[Array, Array]] = []
        self._copy: Array | None = None
        self._found: dict[Any, Any] = {}
        self.recording: Recording | None = (
            None  # of the input, if its faults were looked for
        )
        self.null_space = np.empty(
            (self.n_rows, 0)
        )  # combinations that are to stay at zero

    @classmethod
    def of(
        cls,
        recording: Recording,
        output: RawOrEpochs,
        excluded_channels: ExcludedChannels,
    ) -> OutputBuffer:
        """Work on a copy of the recording of a view, or on that very recording."""
        recording.read_all()
        over = recording.over(output)
        beside = excluded_channels.among(output.ch_names, output.info["bads"])
        good = recording.full_timeline.good
        buffer = cls(
            over.samples,
            recording.resampler,
            over.read_full,
            recording.units,
            beside,
            good,
        )
        buffer.recording, buffer.null_space = over, recording.null_space
        return buffer

    def run(self, name: str, part: ArtifactModel, spared: Projection | None) -> None:
        """Subtract a part of a class, but from none of the spared components."""
        self._name, self._spared = name, spared
        part.subtract(self)
        self._found.clear()

    def once(self, key: Any, find: Callable[[], Found]) -> Found:
        """Keep what learning has worked out, for the subtraction that follows it."""
        if key not in self._found:
            self._found[key] = find()
        return self._found[key]

    @property
    def working_copy(self) -> Array:
        """The output as it now is, at the working rate."""
        if self._copy is None:
            self._copy = self.at_working_rate(self.read, self.n_rows)
        return self._copy

    def at_working_rate(self, read: Callable[[slice], Array], n_rows: int) -> Array:
        """Return what a reader gives, in float32; 0 outside the segments."""
        length = -(-self.samples.n_samples // self.resampler.step)
        data = np.zeros((n_rows, length), np.float32)
        self.resampler.down(read, data, (), 1)
        return data

    def read(self, span: slice) -> Array:
        """Return a block of the output as it now is, at the full rate."""
        self.finish()
        return self._read(span)

    def _sparing(self, values: Array) -> Array:
        spared = self._spared
        return values - spared.maps @ (spared.filters @ values) if spared else values

    def _write(self, start: int, block: Array) -> None:
        if self.null_space.size:  # float32's rounding would raise the rank
            block = block - self.null_space @ (self.null_space.T @ block)
        if len(self._weights):
            self.beside.subtract(start, self._weights @ block)
        is_matrix = self._writing.ndim == 2
        block = self._writing @ block if is_matrix else self._writing[:, None] * block
        self.samples.subtract(start, block)

    def take(self, blocks: Iterable[tuple[int, Array]]) -> None:
        """Subtract blocks at the full rate, each given with its first sample."""
        self._copy = None
        for start, block in blocks:
            block = self._sparing(block)
            self.energies[self._name] += (
                np.square(block) @ self._good[start : start + block.shape[1]]
            )
            self._write(start, block)

    def take_slow(self, maps: Array, courses: Array) -> None:
        """Subtract ``maps @ courses``, at the working rate. Such parts share one pass."""
        maps = self._sparing(maps).astype(np.float32)
        for row, weights in zip(self.working_copy, maps, strict=True):
            row -= weights @ courses
        self._waiting.append((maps, courses))

    def finish(self) -> None:
        """Subtract the parts that wait."""
        waiting, self._waiting = self._waiting, []
        if waiting:
            maps, courses = zip(*waiting, strict=True)
            for start, block in self.resampler.up(np.vstack(courses)):
                self._write(start, np.hstack(maps) @ block)
