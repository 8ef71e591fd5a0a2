"""A donor's heartbeats, in a field that turns within each beat and with breathing."""

from __future__ import annotations

import numpy as np

from . import _donors
from ._head import unit
from ._scene import Part, Scene, bump

# In head radii. One dipole there explains 88 to 98% of the QRS in eight real recordings.
_NECK = np.array([0, -0.4, -1.0])
_CHEST = np.array([-0.4, 0.3, -3.0])
_INFANTS = 0.12  # the share of hearts that beat 1.5 to 2.2 times as fast


def _beat_times(scene: Scene, usual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return when the heart beats, and which beats are ectopic."""
    rng, rhythm = scene.rng("rhythm"), scene.conditions["heart_rhythm"]
    count = round(5 * scene.seconds)
    gaps = np.resize(np.roll(usual, rng.integers(len(usual))), count) * rng.uniform(
        0.9, 1.2
    )
    is_ectopic = np.zeros(count, bool)
    if rhythm == "irregular":  # as in atrial fibrillation
        gaps = np.maximum(gaps * rng.lognormal(0, 0.22, count), 0.65 * np.median(gaps))
    elif rhythm == "ectopic":  # early, and followed by a pause
        is_ectopic[:-1:3] = rng.random(len(is_ectopic[:-1:3])) < 0.2
        early = 0.3 * gaps * is_ectopic
        gaps += np.roll(early, 1) - early
    times = np.cumsum(gaps) - rng.random()
    return times[times < scene.seconds], is_ectopic[times < scene.seconds]


def heart_vector(scene: Scene) -> np.ndarray:
    """Return the (3, n_times) course of the heart's dipole; the first is a real lead."""
    rng, donor = scene.rng("beats"), _donors.beats(scene.conditions["heart_donor"])
    times, age = donor.times, scene.rng("age")
    hurry = age.uniform(1.5, 2.2) if age.random() < _INFANTS else 1
    intervals = donor.intervals / min(hurry, np.median(donor.intervals) / 0.36)
    loop, t_turn = rng.uniform(0.15, 0.5), rng.normal(0, 0.4)
    breaths = scene.times / rng.uniform(3, 5) + 0.3 * scene.wander(rng, 0.05)
    breathing = np.sin(2 * np.pi * breaths)
    vector, first = np.zeros((3, len(scene.times))), rng.integers(len(donor.shapes))
    beats = zip(*_beat_times(scene, intervals), strict=True)
    for index, (at, is_ectopic) in enumerate(beats):
        shape = donor.shapes[(first + index) % len(donor.shapes)]
        slope = np.gradient(shape) * bump(times, 0, 0.05)
        late = shape * np.interp(times, [0.08, 0.14], [0, 1])
        axes = [shape, loop * slope / abs(slope).max(), t_turn * late]
        if is_ectopic:  # wide, on another axis, with an inverted T wave
            wide = bump(times, 0, 0.03) - 0.4 * bump(times, 0.25, 0.06)
            axes = [0.9 * wide, -0.6 * wide, 0.4 * wide]
        for course, each in zip(vector, axes, strict=True):
            scene.add(course, at, times / np.sqrt(hurry), each)  # Bazett's rule
    vector[2] += rng.uniform(0.05, 0.15) * breathing * vector[0]
    return vector * (1 + rng.uniform(0.03, 0.12) * breathing)


def heart(scene: Scene) -> Part:
    """Return the heart's field, whose currents reach the scalp through the neck."""
    rng, head = scene.rng("heart"), scene.head
    main = unit(np.array([-1, -0.5, -0.3]) + rng.normal(0, 0.35, 3))
    axes = np.linalg.qr(np.c_[main, rng.standard_normal((3, 2))])[0].T
    axes[0] = main
    apart = head.directions - rng.uniform(0.9, 1.4) * _NECK - rng.normal(0, 0.1, 3)
    maps = apart / np.linalg.norm(apart, axis=1, keepdims=True) ** 3 @ axes.T
    # No head is an even conductor, and some electrodes pick up more than their share.
    maps *= rng.lognormal(0, rng.uniform(0.03, 0.3), (len(maps), 1))
    if head.is_meg:
        chest = rng.uniform(0.75, 1.15) * _CHEST + rng.normal(0, 0.2, 3)
        maps = np.vstack([maps, head.from_afar(chest, axes)])
    return Part(head.sized(maps, scene.conditions["heart_uv"]), heart_vector(scene))
