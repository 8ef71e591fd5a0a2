"""Concatenate a person's runs for one fit, and detect sensors that moved between them."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import mne
import numpy as np
from scipy.spatial.transform import Rotation

from .._base import Array
from ..artifacts import ICASources
from ..faults import Faults, Span
from ..plugin import (
    RawOrEpochs,
    Samples,
    annotated_samples,
    check_inst,
    epoch_onsets,
    timeline_of,
)
from ..recording import (
    BRAIN_TYPES,
    channel_kinds,
    directions_of,
    gram_matrix,
    safe_divide,
)

# Runs with the cap in the same place give estimates of up to about 3 degrees.
_MAX_ROTATION_DEGREES = 4.0


def check_runs(insts: Sequence[RawOrEpochs]) -> list[RawOrEpochs]:
    """Return the runs as a list, or raise if they cannot share a fit."""
    if isinstance(insts, (mne.io.BaseRaw, mne.BaseEpochs)):
        raise TypeError("insts must be a list of runs. For one recording, use clean.")
    if not (insts := list(insts)):
        raise ValueError("insts is empty. Give a list of Raw or of Epochs.")
    for run, inst in enumerate(insts):
        check_inst(inst)
        expected = _shared_properties(insts[0])
        for name, value in _shared_properties(inst).items():
            if value != (first := expected[name]):
                if isinstance(value, set):
                    value, first = sorted(value - first)[:8], sorted(first - value)[:8]
                raise ValueError(
                    f"The runs differ in their {name}: run {run} has {value}, and run 0 "
                    f"has {first}. Make them the same, or clean them separately."
                )
    return insts


def _shared_properties(inst: RawOrEpochs) -> dict[str, Any]:
    """Return what the runs of one fit must have in common, named as in the error."""
    is_epochs = isinstance(inst, mne.BaseEpochs)
    types = zip(inst.ch_names, channel_kinds(inst.info), strict=True)
    return {
        "kind of data": "Epochs" if is_epochs else "Raw",
        "sampling rate": inst.info["sfreq"],
        "channels": {name for name, ch_type in types if ch_type in BRAIN_TYPES},
        "samples per epoch": len(inst.times) * is_epochs,
        "compensation grade": inst.info.compensation_grade,
    }


@contextmanager
def errors_naming_run(run: int, n_runs: int) -> Iterator[None]:
    """Prefix a ValueError with the run's index, if there are several runs."""
    try:
        yield
    except ValueError as error:
        if n_runs == 1:
            raise
        raise ValueError(f"Run {run} (counted from 0): {error}") from error


def concatenate_runs(
    insts: Sequence[RawOrEpochs], faults: Sequence[Faults], names: Collection[str]
) -> tuple[RawOrEpochs, Faults]:
    """Return the runs as one recording, and its faults.

    The channels in ``names`` lose each run's DC offset. If one of them is bad throughout
    a run, that run becomes a bad segment of the channel.
    """
    first = insts[0]
    common = [n for n in first.ch_names if all(n in inst.ch_names for inst in insts)]
    info = mne.pick_info(first.info, [first.ch_names.index(name) for name in common])
    bads = {name for inst in insts for name in inst.info["bads"]}
    info["bads"] = [name for name in common if name in bads - set(names)]
    edges = np.cumsum([0, *(len(timeline_of(inst).good) for inst in insts)]).tolist()
    data, spans = np.empty((len(common), edges[-1])), []
    for inst, run_faults, start, stop in zip(
        insts, faults, edges, edges[1:], strict=False
    ):
        samples = Samples(inst, [inst.ch_names.index(name) for name in common])
        for block in samples.blocks():
            data[:, start + block.start : start + block.stop] = samples.read(block)
        run_bads = sorted({*run_faults.channels, *inst.info["bads"]} & set(names))
        for name, row in zip(common, data[:, start:stop], strict=True):
            if name in run_bads:
                row[:] = 0
            elif name in names:
                row -= np.median(np.nan_to_num(row[:: len(row) // 5000 + 1]))
        spans += [Span(start, stop, (name,), "BAD_noise") for name in run_bads]
        spans += [
            span._replace(start=start + span.start, stop=start + span.stop)
            for span in run_faults.spans(inst)
            if set(span.names) <= set(common)
        ]
    if isinstance(first, mne.BaseEpochs):
        joined = _as_epochs(data, info, insts)
    else:
        joined = mne.io.RawArray(data, info, verbose="error")
        joined.annotations.append(
            np.divide(edges[1:-1], info["sfreq"]), 0, "EDGE boundary"
        )
        for inst, start in zip(insts, edges, strict=False):
            onsets, stops = (start + annotated_samples(inst).T) / info["sfreq"]
            joined.annotations.append(
                onsets, stops - onsets, inst.annotations.description
            )
    return joined, Faults.from_spans(joined, {}, spans)


def _as_epochs(
    data: Array, info: mne.Info, insts: Sequence[RawOrEpochs]
) -> RawOrEpochs:
    """Build epochs that keep their order and spacing, with a gap between the runs."""
    n_times, onsets = len(insts[0].times), [np.zeros(1)]
    for inst in insts:
        run_onsets = epoch_onsets(inst)
        onsets.append(onsets[-1].max() + 2 * n_times + run_onsets - run_onsets.min())
    samples = np.concatenate(onsets[1:]).round().astype(int)
    events = np.c_[samples, np.tile([0, 1], (len(samples), 1))]
    epochs = data.reshape(len(data), -1, n_times).transpose(1, 0, 2)
    return mne.EpochsArray(
        epochs, info, events, insts[0].tmin, proj=False, verbose="error"
    )


@dataclass(frozen=True, eq=False)
class SensorPlacement:
    """What one run shows about the position of its sensors on the head."""

    directions: dict[str, Array]  # unit vectors to the electrodes with a known position
    covariance: Array  # of those electrodes, with large samples weighted down
    device_to_head: Array | None  # the rotation of an MEG helmet, (3, 3)

    @classmethod
    def of(cls, ica_sources: ICASources) -> SensorPlacement:
        """Measure one run."""
        recording, geometry = ica_sources.recording, ica_sources.recording.geometry
        has_position = np.isfinite(geometry.plus[:, 0]) & np.isnan(geometry.minus[:, 0])
        rows = np.flatnonzero(has_position & (recording.types == "eeg"))
        data = (
            ica_sources.channels[rows][:, recording.good] * recording.units[rows, None]
        )
        power = np.var(data, axis=0) if len(rows) else np.ones(1)
        weights = safe_divide(1, np.maximum(power, np.median(power)))
        names = np.array(recording.names)[rows].tolist()
        transform = ica_sources.info["dev_head_t"]
        has_meg = transform is not None and {"mag", "grad"} & set(recording.types)
        return cls(
            dict(zip(names, directions_of(geometry.plus[rows]), strict=True)),
            gram_matrix(data, weights) if len(rows) else np.empty((0, 0)),
            transform["trans"][:3, :3] if has_meg else None,
        )


def movement_doubts(runs: Sequence[SensorPlacement]) -> list[str]:
    """Return for each run a doubt if its sensors lay elsewhere in another run, or ""."""
    degrees = np.zeros((len(runs), len(runs)))
    for (i, first), (j, second) in combinations(enumerate(runs), 2):
        angle = _cap_rotation(first, second)
        if first.device_to_head is not None and second.device_to_head is not None:
            head = Rotation.from_matrix(first.device_to_head @ second.device_to_head.T)
            angle = max(angle, np.degrees(head.magnitude()))
        degrees[i, j] = degrees[j, i] = angle
    return [
        f"The cap or the head may have moved by about {row.max():.0f}° between this run and "
        f"run {row.argmax()} (counted from 0), so one ICA may not suit both; clean the runs "
        "separately."
        if row.max() > _MAX_ROTATION_DEGREES
        else ""
        for row in degrees
    ]


def _cap_rotation(first: SensorPlacement, second: SensorPlacement) -> float:
    """Estimate the rotation of the cap between two runs, in degrees.

    A small rotation by the angles t changes a topography x by ``sum(t_k D_k x)``, where
    ``D_k`` differentiates over the scalp about axis k. It therefore changes the covariance
    C by ``sum(t_k (D_k C + C D_k'))``. That is fitted to the difference of the two runs'
    covariances by least squares, after whitening.
    """
    names = [name for name in first.directions if name in second.directions]
    if len(names) < 16:  # too sparse to estimate a spatial derivative
        return 0.0
    average_reference, covariances = np.eye(len(names)) - 1 / len(names), []
    for run in (first, second):
        rows = [list(run.directions).index(name) for name in names]
        cov = average_reference @ run.covariance[np.ix_(rows, rows)] @ average_reference
        covariances.append(cov / np.trace(cov))
    mean = (covariances[0] + covariances[1]) / 2
    directions = np.array([first.directions[name] for name in names])
    # The weaker principal components are electrode noise, which does not move.
    n_kept = min(20, len(names) // 2)
    variances, axes = (each[..., -n_kept:] for each in np.linalg.eigh(mean))
    whitener = (axes / np.sqrt(variances.clip(1e-6 * variances[-1]))).T

    def kernel(rotation: Array) -> Array:
        """Return a von Mises-Fisher kernel from the electrodes to their rotated places."""
        rotated = Rotation.from_rotvec(rotation, degrees=True).apply(directions)
        return np.exp(4.0 * (rotated @ directions.T - 1))

    # Kernel ridge regression interpolates the scalp, and central differences give D_k.
    inverse = np.linalg.inv(kernel(np.zeros(3)) + 1e-3 * np.eye(len(names)))
    changes = [
        whitener @ (kernel(axis / 2) - kernel(-axis / 2)) @ inverse @ mean @ whitener.T
        for axis in np.eye(3)
    ]
    design = np.array([(change + change.T).ravel() for change in changes]).T
    difference = (whitener @ (covariances[1] - covariances[0]) @ whitener.T).ravel()
    return float(np.linalg.norm(np.linalg.lstsq(design, difference, rcond=None)[0]))
