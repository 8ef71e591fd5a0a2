"""Simulated artifacts: eyes, heartbeat, line noise, muscle and electrode pops."""

from __future__ import annotations

import numpy as np

from . import _donors
from ._head import Part, Simulator, directions, gaussian, plateau, potentials, unit

_MIRROR = np.array([-1, 1, 1])


def _eyes(sim: Simulator) -> tuple[np.ndarray, float]:
    """Return the two eyes' places, and the upward tilt of a blink's dipole.

    The ranges are those in which the model fits the development people's blinks.
    """
    rng = sim.rng("eyes")
    side, low = rng.uniform(0.32, 0.47), np.radians(rng.uniform(25, 40))
    radius = rng.uniform(0.6, 0.85)
    right = np.array(
        [side, *np.sqrt(1 - side**2) * np.array([np.cos(low), -np.sin(low)])]
    )
    places = radius * np.array([right * _MIRROR, right]) + rng.normal(0, 0.012, (2, 3))
    return places, np.radians(150 * (radius - 0.6) + rng.normal(0, 6))


def _field(
    sim: Simulator, topic: str, moment: list[float], depth: float = 1
) -> np.ndarray:
    """Return the topography of both eyes, whose dipoles differ slightly."""
    rng = sim.rng(f"{topic} field")
    moments = (moment + rng.normal(0, 0.07, (2, 3))) * rng.lognormal(0, 0.08, (2, 1))
    return sim.head.fields(depth * _eyes(sim)[0], moments, False).sum(axis=1)


def _gaze_maps(sim: Simulator, size: float) -> np.ndarray:
    """Return the (n_rows, 2) topographies of a gaze to the right, and upwards."""
    tilt = _eyes(sim)[1] + np.radians(sim.rng("up").uniform(5, 25))
    right = _field(sim, "right", [1, 0, 0])
    up = _field(sim, "up", [0, np.cos(tilt), np.sin(tilt)], 0.92)
    return np.hstack([sim.head.scale_to_peak(each, size) for each in (right, up)])


def _warp_topographies(sim: Simulator, donor: _donors.Blinks) -> np.ndarray:
    """Return a donor's two blink topographies at this head's electrodes.

    A dipole model of the eyes extrapolates them beyond the donor's cap, and a kernel
    interpolation adds its residual. The second topography keeps only the dipoles' part:
    the rest of it is the donor's brain activity.
    """
    theirs, ours = directions(donor.names), sim.head.directions
    gains = potentials(np.vstack([theirs, ours]), 0.7 * unit(_eyes(sim)[0])).sum(axis=1)
    design = np.c_[gains / abs(gains).max(), np.ones(len(gains))]
    weights = np.linalg.lstsq(design[: len(theirs)], donor.maps, rcond=None)[0]
    maps = design[len(theirs) :, :3] @ weights[:3]
    missed = (donor.maps - design[: len(theirs)] @ weights)[:, 0]
    among, across = (np.exp(6 * (each @ theirs.T - 1)) for each in (theirs, ours))
    maps[:, 0] += across @ np.linalg.solve(among + 0.03 * np.eye(len(among)), missed)
    return maps


def _without_undershoot(donor: _donors.Blinks) -> np.ndarray:
    """End each blink at the baseline, as it would without the donor's AC amplifier."""
    soft = np.logaddexp(0, 12 * donor.shapes) / 12
    shapes = soft - np.median(soft[:, :10])
    return shapes * np.interp(donor.times, [-0.35, -0.2, 0.15, 0.5], [0, 1, 1, 0])


def blinks(sim: Simulator) -> Part:
    """Return a donor's blinks, with that donor's topographies or the model's."""
    rng, conditions = sim.rng("blinks"), sim.conditions
    donor = _donors.blinks(conditions["blink_donor"])
    if conditions["blink_maps"] == "donor" and not sim.head.is_meg:
        maps, second = _warp_topographies(sim, donor), donor.second_shape
    else:  # the eyes turn a little while the lids close
        tilt = _eyes(sim)[1]
        lids = sim.head.scale_to_peak(
            _field(sim, "lids", [0, np.cos(tilt), np.sin(tilt)])
        )
        maps = np.hstack([lids, _gaze_maps(sim, 1)[:, 1:] - lids])
        slope = np.gradient(donor.shapes.mean(axis=0))
        second = rng.uniform(0.1, 0.4) * slope / abs(slope).max()
    shapes = _without_undershoot(donor) if rng.random() < 0.6 else donor.shapes
    courses, time_scale = np.zeros((2, len(sim.times))), rng.uniform(0.8, 1.2)
    for at in sim.onsets(rng, conditions["blink_interval"], 0.5):
        times, size = (
            donor.times * time_scale * rng.lognormal(0, 0.1),
            rng.lognormal(0, 0.12),
        )
        sim.add(courses[0], at, times, size * rng.choice(shapes))
        sim.add(courses[1], at, times, size * rng.normal(1, 0.4) * second)
    return Part(sim.head.scale_to_peak(maps, conditions["blinks_uv"]), courses)


def saccades(sim: Simulator) -> Part:
    """Return horizontal and vertical saccades, each with a fixation of 0.4 to 1.5 s."""
    rng, courses = sim.rng("glances"), np.zeros((2, len(sim.times)))
    sideways = rng.choice([1, 0.7, 0.5])
    for at in sim.onsets(rng, sim.conditions["glance_interval"], 1.7):
        angle = np.pi * (rng.integers(2) + (rng.random() > sideways) / 2) + rng.normal(
            0, 0.2
        )
        ramp, size = rng.uniform(0.04, 0.08), rng.uniform(0.6, 1.1)
        times, shape = plateau(rng.uniform(0.4, 1.5) + 2 * ramp, ramp)
        for course, share in zip(courses, (np.cos(angle), np.sin(angle)), strict=True):
            sim.add(course, at, times, size * share * shape)
    return Part(_gaze_maps(sim, sim.conditions["glances_uv"]), courses)


def slow_eye_movements(sim: Simulator) -> Part:
    """Return the slow, mostly horizontal eye movements of drowsiness."""
    rng = sim.rng("roving")
    courses = np.array([size * sim.smooth_noise(rng, 0.6) for size in (0.5, 0.15)])
    courses *= sim.bursts(rng, 14, 6, 12) if rng.random() < 0.5 else 1
    return Part(_gaze_maps(sim, sim.conditions["roving_uv"]), courses)


# In head radii. One dipole there explains 88 to 98% of the QRS in eight real recordings.
_NECK = np.array([0, -0.4, -1.0])
_CHEST = np.array([-0.4, 0.3, -3.0])
_INFANTS = 0.12  # the share of hearts that beat 1.5 to 2.2 times as fast


def _beat_times(sim: Simulator, intervals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return when the heart beats, and which beats are ectopic."""
    rng, rhythm = sim.rng("rhythm"), sim.conditions["heart_rhythm"]
    count = round(5 * sim.seconds)
    gaps = np.resize(
        np.roll(intervals, rng.integers(len(intervals))), count
    ) * rng.uniform(0.9, 1.2)
    is_ectopic = np.zeros(count, bool)
    if rhythm == "irregular":  # as in atrial fibrillation
        gaps = np.maximum(gaps * rng.lognormal(0, 0.22, count), 0.65 * np.median(gaps))
    elif rhythm == "ectopic":  # early, and followed by a pause
        is_ectopic[:-1:3] = rng.random(len(is_ectopic[:-1:3])) < 0.2
        early = 0.3 * gaps * is_ectopic
        gaps += np.roll(early, 1) - early
    times = np.cumsum(gaps) - rng.random()
    return times[times < sim.seconds], is_ectopic[times < sim.seconds]


def heart_vector(sim: Simulator) -> np.ndarray:
    """Return the (3, n_times) moment of the heart's dipole; the first is a real lead."""
    rng, donor = sim.rng("beats"), _donors.beats(sim.conditions["heart_donor"])
    times, age = donor.times, sim.rng("age")
    rate_factor = age.uniform(1.5, 2.2) if age.random() < _INFANTS else 1
    intervals = donor.intervals / min(rate_factor, np.median(donor.intervals) / 0.36)
    loop, t_turn = rng.uniform(0.15, 0.5), rng.normal(0, 0.4)
    breaths = sim.times / rng.uniform(3, 5) + 0.3 * sim.smooth_noise(rng, 0.05)
    breathing = np.sin(2 * np.pi * breaths)
    vector, first = np.zeros((3, len(sim.times))), rng.integers(len(donor.shapes))
    beats = zip(*_beat_times(sim, intervals), strict=True)
    for index, (at, is_ectopic) in enumerate(beats):
        shape = donor.shapes[(first + index) % len(donor.shapes)]
        slope = np.gradient(shape) * gaussian(times, 0, 0.05)
        late = shape * np.interp(times, [0.08, 0.14], [0, 1])
        axes = [shape, loop * slope / abs(slope).max(), t_turn * late]
        if is_ectopic:  # wide, on another axis, with an inverted T wave
            wide = gaussian(times, 0, 0.03) - 0.4 * gaussian(times, 0.25, 0.06)
            axes = [0.9 * wide, -0.6 * wide, 0.4 * wide]
        for course, each in zip(vector, axes, strict=True):
            sim.add(course, at, times / np.sqrt(rate_factor), each)  # Bazett's rule
    vector[2] += rng.uniform(0.05, 0.15) * breathing * vector[0]
    return vector * (1 + rng.uniform(0.03, 0.12) * breathing)


def heart(sim: Simulator) -> Part:
    """Return a donor's heartbeats, whose dipole turns within a beat and with breathing."""
    rng, head = sim.rng("heart"), sim.head
    main = unit(np.array([-1, -0.5, -0.3]) + rng.normal(0, 0.35, 3))
    axes = np.linalg.qr(np.c_[main, rng.standard_normal((3, 2))])[0].T
    axes[0] = main
    apart = head.directions - rng.uniform(0.9, 1.4) * _NECK - rng.normal(0, 0.1, 3)
    maps = apart / np.linalg.norm(apart, axis=1, keepdims=True) ** 3 @ axes.T
    # No head is a homogeneous conductor, and some electrodes pick up more than their share.
    maps *= rng.lognormal(0, rng.uniform(0.03, 0.3), (len(maps), 1))
    if head.is_meg:
        chest = rng.uniform(0.75, 1.15) * _CHEST + rng.normal(0, 0.2, 3)
        maps = np.vstack([maps, head.distant_field(chest, axes)])
    return Part(head.scale_to_peak(maps, sim.conditions["heart_uv"]), heart_vector(sim))


_MUSCLE_SITES = "T7 T8 PO9 PO10 FT7 FT8 TP9 TP10".split()


def line_noise(sim: Simulator) -> Part:
    """Return line noise with harmonics, a drifting phase, and a gain and lag per channel."""
    rng, n_rows = sim.rng("mains"), sim.head.n_rows
    hertz = sim.conditions["mains_hz"] + rng.normal(0, 0.02)
    off = rng.uniform(0.005, 0.04) * sim.smooth_noise(rng, 0.05)
    phase = 2 * np.pi * np.cumsum(hertz + off) / sim.sfreq
    envelope = 1 + rng.uniform(0.02, 0.2) * sim.smooth_noise(rng, 0.2)
    gains, spread = rng.lognormal(0, 0.5, n_rows), rng.uniform(0.1, 1)
    maps, waves = [], []
    for order, size in ((1, 1), (2, rng.uniform(0, 0.15)), (3, rng.uniform(0.05, 0.3))):
        if order * (hertz + 0.5) < sim.sfreq / 2:
            lags = rng.normal(0, spread, n_rows) + 2 * np.pi * rng.random() * (
                order > 1
            )
            maps.append(size * gains * np.exp(1j * lags))
            waves.append(envelope * np.exp(1j * order * phase))
    if not waves:
        raise ValueError(f"{sim.sfreq} Hz is too low a rate to hold line noise.")
    # The electrodes' contacts change, each in its own way.
    maps.append(0.05 * maps[0] * rng.standard_normal(n_rows))
    waves.append(waves[0] * sim.smooth_noise(rng, 0.05))
    phasors = np.transpose(maps)
    for index, rows in enumerate(sim.head.row_groups()):
        first = phasors[rows, 0] if index else phasors[:19, 0] - phasors[:19, 0].mean()
        phasors[rows] *= sim.conditions["mains_uv"] / abs(first).max()
    return Part(
        np.c_[phasors.real, -phasors.imag], np.r_[np.real(waves), np.imag(waves)]
    )


def _emg(sim: Simulator, rng: np.random.Generator, count: int) -> np.ndarray:
    """Join a donor's pieces of EMG into rows of unit RMS."""
    pieces = _donors.emg(sim.conditions["muscle_donor"])
    pieces = _donors.resampled(pieces, _donors.EMG_HZ, sim.sfreq)
    pieces /= pieces.std(axis=1, keepdims=True)
    length = pieces.shape[1]
    shape = (count, len(sim.times) // length + 2)
    rows = pieces[rng.integers(len(pieces), size=shape)] * rng.choice(
        [-1, 1], (*shape, 1)
    )
    starts = rng.integers(length, size=count)
    return np.array(
        [
            row.ravel()[at : at + len(sim.times)]
            for row, at in zip(rows, starts, strict=True)
        ]
    )


def muscle(sim: Simulator) -> Part:
    """Return real EMG from under the scalp of the temples and neck, scaled by its RMS."""
    rng, head, conditions = sim.rng("muscle"), sim.head, sim.conditions
    count, pattern = conditions["muscle_sources"], conditions["muscle_pattern"]
    sites = rng.choice(_MUSCLE_SITES, count, replace=count > len(_MUSCLE_SITES))
    places = unit(directions(list(sites)) + rng.normal(0, 0.1, (count, 3)))
    moments = unit(rng.standard_normal((count, 3)))
    fields = head.fields(places * rng.uniform(0.8, 0.9, (count, 1)), moments, False)
    sizes = conditions["muscle_uv"] * np.r_[1, rng.uniform(0.4, 1, count - 1)]
    maps = np.hstack(
        [
            head.scale_to_peak(*each, focal=True)
            for each in zip(fields.T, sizes, strict=True)
        ]
    )
    envelopes = np.zeros((count, len(sim.times)))
    if pattern != "bursts":
        level = 0.5 if pattern == "tonic" else 0.2
        envelopes += [level * np.exp(0.25 * sim.smooth_noise(rng, 0.2)) for _ in sites]
    if pattern != "tonic":
        for at in sim.onsets(rng, rng.uniform(4, 10), 2.6):
            times, shape = plateau(rng.uniform(0.5, 2.5), rng.uniform(0.05, 0.2))
            joins = rng.random(count) < 0.7
            joins[rng.integers(count)] = True
            for row in np.flatnonzero(joins):
                late, size = rng.normal(0, 0.05), rng.uniform(0.4, 1)
                sim.add(envelopes[row], at + late, times, size * shape)
    return Part(maps, envelopes * _emg(sim, rng, count))


def pops(sim: Simulator) -> Part:
    """Return sudden steps that die away, on one or two sensors."""
    rng, head = sim.rng("pops"), sim.head
    recorded = [head.sites.index(name) for name in head.cap if name != "Cz"]
    rows = rng.choice(
        recorded or range(len(head.sites), head.n_rows), rng.integers(1, 3), False
    )
    courses, times = np.zeros((len(rows), len(sim.times))), np.linspace(0, 6, 200)
    for course in courses:
        decay, sign = rng.uniform(0.05, 0.6), rng.choice([-1, 1])
        for at in sim.onsets(rng, rng.uniform(5, 30), 0.5):
            sim.add(
                course, at, decay * times, sign * rng.uniform(0.4, 1) * np.exp(-times)
            )
    return Part(sim.conditions["pops_uv"] * np.eye(head.n_rows)[:, rows], courses)
