"""The interface of the artifact models, and the buffer that they are subtracted from."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from .._base import Array
from ..plugin import RawOrEpochs, Samples
from ..recording import Recording, Resampler
from ._mapping import ExcludedChannels
from ._sources import ICASources

Result = TypeVar("Result")
Reader = Callable[
    [slice], Array
]  # returns (n_channels, n_samples) for a span of samples


class Block(NamedTuple):
    """Consecutive samples of an artifact, at the full sampling rate."""

    start: int
    data: Array  # (n_channels, n_samples), on the fitted channels, over Recording.units
    channel: Samples | None = None  # if given, it is on that channel alone, unscaled


class LowRank(NamedTuple):
    """The artifact ``patterns @ sources`` over the whole recording, at the working rate."""

    patterns: Array  # (n_channels, n_sources)
    sources: Array  # (n_sources, n_samples)


class ArtifactModel(Protocol):
    """A fitted model of an artifact: a dataclass of arrays that ``_storage`` can save."""

    def predict(self, buffer: OutputBuffer) -> Iterator[Block | LowRank]:
        """Yield the artifact in the buffer's data, in pieces that take little memory.

        Each piece is subtracted before the next one is computed.
        """


class FitResult(NamedTuple):
    """What the ``fit`` of an artifact class returns."""

    model: ArtifactModel | None
    whole: list[int]  # components that the model does not explain, to be removed whole


@dataclass(frozen=True, eq=False)
class BackProjection:
    """The time-invariant model ``patterns @ (filters @ data - offsets)``."""

    patterns: Array  # (n_channels, n_sources)
    filters: Array  # (n_sources, n_channels)
    offsets: Array  # (n_sources,)

    @classmethod
    def of(cls, ica_sources: ICASources, components: list[int]) -> BackProjection:
        """Return the back-projection of some ICA components."""
        return cls(
            ica_sources.mixing[:, components],
            ica_sources.unmixing[components],
            ica_sources.offset[components],
        )

    def predict(self, buffer: OutputBuffer) -> Iterator[Block]:
        """Yield the projection of every sample."""
        for segment in buffer.resampler.segments:
            for span in buffer.samples.blocks(segment):
                sources = self.filters @ buffer.read(span) - self.offsets[:, None]
                yield Block(span.start, self.patterns @ sources)


class OutputBuffer:
    """The one copy of the data, from which each model's prediction is subtracted in place.

    Parameters
    ----------
    samples : Samples
        The channels to clean, in a preloaded Raw or Epochs.
    resampler : Resampler
        Converts between the full and the working rate, within each segment.
    read : callable
        Returns a span of the output on the fitted channels, over ``Recording.units``.
    from_fitted : ndarray, shape (n_fitted,) or (n_picks, n_fitted)
        Converts back from those to the channels and units of ``samples``.
    excluded : tuple of list and ndarray
        The picks and regression weights of the excluded channels, which are cleaned too.
    good : ndarray of bool, shape (n_samples,)
        The samples that count towards ``energies``, the sum of squares removed by class.
    """

    def __init__(
        self,
        samples: Samples,
        resampler: Resampler,
        read: Reader,
        from_fitted: Array,
        excluded: tuple[list[int], Array],
        good: Array,
    ) -> None:
        self.samples, self.resampler, self._read = samples, resampler, read
        self._writing, self.n_rows = from_fitted, from_fitted.shape[-1]
        self.sfreq = samples.sfreq / resampler.step  # the working rate
        self.segments = [span for span in resampler.spans if span.stop > span.start]
        self.energies: dict[str, Array] = defaultdict(lambda: np.zeros(self.n_rows))
        self.excluded_samples, self._weights = (
            Samples(samples.inst, excluded[0]),
            excluded[1],
        )
        # Only when the models are fitted on these data, whose bad channels are then known.
        self.recording: Recording | None = None
        # Combinations of channels that must stay zero, such as an average reference.
        self.null_space = np.empty((self.n_rows, 0))
        self._name, self._good = "", good
        self._kept: BackProjection | None = None
        self._pending: list[LowRank] = []
        self._working_copy: Array | None = None
        self._cache: dict[Any, Any] = {}

    @classmethod
    def of(
        cls,
        recording: Recording,
        output: RawOrEpochs,
        excluded_channels: ExcludedChannels,
    ) -> OutputBuffer:
        """Wrap ``output``, which is the recording's own Raw or Epochs, or a copy of it."""
        recording.read_all()
        cleaned = recording.with_data(output)
        excluded = excluded_channels.among(output.ch_names, output.info["bads"])
        good = recording.full_timeline.good
        buffer = cls(
            cleaned.samples,
            recording.resampler,
            cleaned.read_full,
            recording.units,
            excluded,
            good,
        )
        buffer.recording, buffer.null_space = cleaned, recording.null_space
        return buffer

    def run(self, name: str, model: ArtifactModel, kept: BackProjection | None) -> None:
        """Subtract the prediction of a class's model, except from the ``kept`` components."""
        self._name, self._kept = name, kept
        for artifact in model.predict(self):
            self.subtract(artifact)
        self._cache.clear()

    def subtract(self, artifact: Block | LowRank) -> None:
        """Subtract one piece of an artifact.

        A ``LowRank`` is subtracted from the working copy at once, and from the output in
        :meth:`flush`, so that the eyes and the heart share one pass of upsampling.
        """
        if isinstance(artifact, LowRank):
            patterns = self._without_kept(artifact.patterns).astype(np.float32)
            for row, weights in zip(self.working_copy, patterns, strict=True):
                row -= weights @ artifact.sources
            self._pending.append(LowRank(patterns, artifact.sources))
            return
        self._working_copy = None
        if artifact.channel is not None:
            artifact.channel.subtract(artifact.start, artifact.data)
            return
        start, data = artifact.start, self._without_kept(artifact.data)
        good = self._good[start : start + data.shape[1]]
        self.energies[self._name] += np.square(data) @ good
        self._write(start, data)

    def flush(self) -> None:
        """Upsample the pending low-rank artifacts, and subtract them from the output."""
        pending, self._pending = self._pending, []
        if pending:
            patterns, sources = zip(*pending, strict=True)
            for start, block in self.resampler.up(np.vstack(sources)):
                self._write(start, np.hstack(patterns) @ block)

    def once(self, key: Any, compute: Callable[[], Result]) -> Result:
        """Cache a result of a model's ``fit`` for the ``predict`` that follows it."""
        if key not in self._cache:
            self._cache[key] = compute()
        return self._cache[key]

    def read(self, span: slice) -> Array:
        """Return ``(n_fitted, n_samples)`` of the output so far, at the full rate."""
        self.flush()
        return self._read(span)

    @property
    def working_copy(self) -> Array:
        """The output so far at the working rate, ``(n_fitted, n_samples)``."""
        if self._working_copy is None:
            self._working_copy = self.downsample(self.read, self.n_rows)
        return self._working_copy

    def downsample(self, read: Reader, n_rows: int) -> Array:
        """Return what ``read`` gives at the working rate, with 0 outside the segments."""
        length = -(-self.samples.n_samples // self.resampler.step)
        data = np.zeros((n_rows, length), np.float32)
        self.resampler.down(read, data, (), 1)
        return data

    def _without_kept(self, values: Array) -> Array:
        kept = self._kept
        return values - kept.patterns @ (kept.filters @ values) if kept else values

    def _write(self, start: int, block: Array) -> None:
        if self.null_space.size:  # rounding in float32 would raise the rank
            block = block - self.null_space @ (self.null_space.T @ block)
        if len(self._weights):
            self.excluded_samples.subtract(start, self._weights @ block)
        is_matrix = self._writing.ndim == 2
        block = self._writing @ block if is_matrix else self._writing[:, None] * block
        self.samples.subtract(start, block)
