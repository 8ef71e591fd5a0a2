"""Simulated recordings to learn from, with the truth of each source."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from proving_ground import Trial, draw, draw_conditions
from proving_ground.measures import flat
from scipy import ndimage

from mne_icaplus.artifacts import ICASources
from mne_icaplus.artifacts.eyes._features import Candidate
from mne_icaplus.artifacts.heart._beats import RHYTHMIC, Beats
from mne_icaplus.recording import Recording, safe_divide

from ._fits import fitted

# Beyond the plain draw, three blocks are pinned to what is rare and costly to get wrong.
_PLAIN, _BRAIN, _LOOKS, _HEARTS = (
    range(1000, 1240),
    range(2000, 2150),
    range(3000, 3120),
    range(4000, 4090),
)
SEEDS = [*_PLAIN, *_BRAIN, *_LOOKS, *_HEARTS]
_LONGEST_SECONDS = 120
_BACKGROUND_HEART = 5.5  # in deviations; those of the backgrounds are fainter
# Shares of a source's power. One with a share between the first two has no label, and nor
# has one that holds the eyes less clearly than another.
_EYES_SHARE, _FEW_EYES, _BRAIN_SHARE, _CLEAREST = 0.4, 0.15, 0.25, 0.85
_MISPLACED = 0.014  # metres


@dataclass
class Mixture:
    """The class, the maps and the courses of each added part, in the working copy."""

    recording: Recording
    parts: dict[str, tuple[str, np.ndarray, np.ndarray]]
    lab = ""  # it comes from none

    def shares(
        self, filters: np.ndarray, kind: str, low: float, high: float | None
    ) -> np.ndarray:
        """Return the share of each source's power in a band that is of one class or part."""
        recording = self.recording
        if not any(kind in (name, part[0]) for name, part in self.parts.items()):
            return np.zeros(len(filters))
        data = recording.data if kind == "line_noise" else recording.without_line_noise
        whole = recording.filtered(filters.astype(np.float32) @ data, low, high)
        own = np.zeros_like(whole)
        for name, (part_class, maps, courses) in self.parts.items():
            if kind in (name, part_class):
                own += filters @ maps @ recording.filtered(courses, low, high)
        held, rest = (np.sum(each**2, axis=1) for each in (own, whole - own))
        return safe_divide(held, held + rest)

    def eyes(self, candidates: list[Candidate]) -> dict[str, np.ndarray]:
        """Tell which are blinks, eye movements, a brain event, or surely not the eyes."""
        filters = np.array([each.spatial_filter for each in candidates])
        eyes, brain = (self.shares(filters, kind, 0.3, 8) for kind in ("eog", "brain"))
        blinks = self.shares(filters, "blinks", 1, 10)
        moving = (eyes - self.shares(filters, "blinks", 0.3, 8)) * (eyes > 2 * brain)
        is_other = (eyes < _FEW_EYES) & (blinks < _FEW_EYES / 3)
        return {
            "blinks": blinks > max(_EYES_SHARE, _CLEAREST * blinks.max()),
            "eye movements": moving > max(_EYES_SHARE, _CLEAREST * moving.max()),
            "brain": is_other & (brain > _BRAIN_SHARE),
            "other": is_other,
        }

    def is_heart(self, samples: np.ndarray, beats: Beats) -> float:
        """Return 1 for a train on the added heart, 0 for another, and NaN if unknown."""

        def follows(name: str) -> bool:
            if name not in self.parts:
                return False
            sharp = abs(self.recording.filtered(self.parts[name][2][0], 8, 35))
            near = ndimage.maximum_filter1d(sharp, round(0.1 * self.recording.sfreq))
            return bool(np.mean(near[samples] > np.percentile(sharp, 99.5) / 2) > 0.55)

        if follows("heart"):
            return 1.0
        # A steady train that is on nothing added can be the heart of the real background.
        is_added = beats.height > _BACKGROUND_HEART or follows("spikes")
        return 0.0 if is_added or beats.regularity < RHYTHMIC / 2 else np.nan


def _pinned(seed: int) -> dict[str, Any]:
    rng = np.random.default_rng(seed)
    if seed in _BRAIN:
        events = ["spikes", "spikes", "k_complexes", "delta", "spikes delta"]
        return {
            "brain": tuple(rng.choice(events).split()),
            "ecg_channel": False,
        }
    if seed in _LOOKS:  # real eyes seldom rest for long
        kinds = ["blinks glances", "blinks glances roving", "glances roving", "roving"]
        return {
            "artifacts": tuple(rng.choice(kinds).split()),
            "glance_interval": rng.uniform(1.8, 4),
            "highpass": float(rng.choice([0, 0.1, 0.1])),
        }
    if seed in _HEARTS:  # of any size, so that size cannot tell them from discharges
        return {
            "artifacts": ("blinks", "heart"),
            "heart_uv": float(np.exp(rng.uniform(np.log(4), np.log(200)))),
            "ecg_channel": False,
        }
    return {}


def _misplace(recording: Recording, seed: int) -> None:
    """Move the electrodes, since no real head is the sphere that made the fields."""
    geometry, rng = recording.geometry, np.random.default_rng(seed)
    shifts = rng.normal(0, rng.uniform(0, _MISPLACED), (2, *geometry.plus.shape))
    shifts *= (geometry.types == "eeg")[:, None]
    # As oriented, since only the weights that are being fitted could turn it.
    vars(recording)["geometry"] = replace(
        geometry,
        plus=geometry.plus + shifts[0],
        minus=geometry.minus + shifts[1],
        is_oriented=True,
    )


def mixture_of(trial: Trial, recording: Recording) -> Mixture:
    """Bring a trial's true parts to the working copy's channels, units and rate."""
    parts = {}
    for name, part in trial.factors.items():
        rows = flat(part.courses)
        courses = np.zeros((len(rows), len(recording.good)), np.float32)
        recording.resampler.down(lambda span, rows=rows: rows[:, span], courses, (), 1)
        maps = part.maps[recording.picks] / recording.units[:, None]
        parts[name] = trial.part_classes[name], maps, courses
    return Mixture(recording, parts)


def simulated(seed: int) -> tuple[ICASources, Mixture]:
    """Draw and fit one trial."""
    pinned = _pinned(seed)
    seconds = min(draw_conditions(seed, **pinned)["seconds"], _LONGEST_SECONDS)
    trial = draw(seed, seconds=seconds, **pinned)
    ica_sources = fitted(trial.inst)
    _misplace(ica_sources.recording, seed)
    return ica_sources, mixture_of(trial, ica_sources.recording)
