"""The simulated and the real recordings to train on, with their labels."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np
from proving_ground import Trial, draw, draw_conditions, real
from proving_ground.measures import flat
from scipy import ndimage

from mne_icaplus.artifacts import ICASources, as_fitted
from mne_icaplus.artifacts.cardiac._beats import MIN_REGULARITY, Beats
from mne_icaplus.artifacts.ocular._features import Candidate
from mne_icaplus.cleaning._fitting import fit_ica, new_ica
from mne_icaplus.faults import detect_faults
from mne_icaplus.plugin import RawOrEpochs
from mne_icaplus.recording import (
    Recording,
    directions_of,
    robust_scale,
    safe_divide,
    sensor_positions,
)


def _fit_ica(inst: RawOrEpochs) -> ICASources:
    """Fit the ICA as ``clean`` would, but with fewer components on a large cap."""
    recording = detect_faults(inst, mne.pick_types(inst.info, meg=True, eeg=True))[0]
    ica = new_ica("picard_h2", 40 if len(recording.picks) > 70 else None, None, None)
    fit_ica(recording, ica, None, [])
    recording.read_all()
    return ICASources(as_fitted(ica, recording), high_pass=True)


# Beyond the plain draw, three blocks are pinned to what is rare and costly to get wrong.
_PLAIN = range(1000, 1240)
_BRAIN = range(2000, 2150)
_SACCADES = range(3000, 3120)
_HEARTS = range(4000, 4090)
SEEDS = [*_PLAIN, *_BRAIN, *_SACCADES, *_HEARTS]
_LONGEST_SECONDS = 120
_BACKGROUND_HEART = 5.5  # in deviations; those of the backgrounds are fainter
# Shares of a source's power. One with a share between the first two has no label, and nor
# has one that holds the eyes less clearly than another.
_EYES_SHARE, _FEW_EYES, _BRAIN_SHARE, _MIN_RELATIVE_SHARE = 0.4, 0.15, 0.25, 0.85
_POSITION_ERROR = 0.014  # metres


@dataclass
class Mixture:
    """The class, topographies and time courses of each simulated part, at the working rate."""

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
        total = recording.filtered(filters.astype(np.float32) @ data, low, high)
        added = np.zeros_like(total)
        for name, (part_class, patterns, sources) in self.parts.items():
            if kind in (name, part_class):
                added += filters @ patterns @ recording.filtered(sources, low, high)
        energy, rest = (np.sum(each**2, axis=1) for each in (added, total - added))
        return safe_divide(energy, energy + rest)

    def eyes(self, candidates: list[Candidate]) -> dict[str, np.ndarray]:
        """Tell which are blinks, eye movements, a brain event, or surely not the eyes."""
        filters = np.array([each.spatial_filter for each in candidates])
        eyes, brain = (self.shares(filters, kind, 0.3, 8) for kind in ("eog", "brain"))
        blinks = self.shares(filters, "blinks", 1, 10)
        moving = (eyes - self.shares(filters, "blinks", 0.3, 8)) * (eyes > 2 * brain)
        is_other = (eyes < _FEW_EYES) & (blinks < _FEW_EYES / 3)
        return {
            "blinks": blinks > max(_EYES_SHARE, _MIN_RELATIVE_SHARE * blinks.max()),
            "eye movements": moving
            > max(_EYES_SHARE, _MIN_RELATIVE_SHARE * moving.max()),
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
        return 0.0 if is_added or beats.regularity < MIN_REGULARITY / 2 else np.nan


def _pinned(seed: int) -> dict[str, Any]:
    rng = np.random.default_rng(seed)
    if seed in _BRAIN:
        events = ["spikes", "spikes", "k_complexes", "delta", "spikes delta"]
        return {"brain": tuple(rng.choice(events).split()), "ecg_channel": False}
    if seed in _SACCADES:  # real eyes seldom rest for long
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


def _jitter_electrodes(recording: Recording, seed: int) -> None:
    """Move the electrodes, since no real head is the sphere that made the fields."""
    geometry, rng = recording.geometry, np.random.default_rng(seed)
    shifts = rng.normal(0, rng.uniform(0, _POSITION_ERROR), (2, *geometry.plus.shape))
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
        sources = np.zeros((len(rows), len(recording.good)), np.float32)
        recording.resampler.down(lambda span, rows=rows: rows[:, span], sources, (), 1)
        patterns = part.maps[recording.picks] / recording.units[:, None]
        parts[name] = trial.part_classes[name], patterns, sources
    return Mixture(recording, parts)


def simulated_case(seed: int) -> tuple[ICASources, Mixture]:
    """Draw and fit one trial."""
    pinned = _pinned(seed)
    seconds = min(draw_conditions(seed, **pinned)["seconds"], _LONGEST_SECONDS)
    trial = draw(seed, seconds=seconds, **pinned)
    ica_sources = _fit_ica(trial.inst)
    _jitter_electrodes(ica_sources.recording, seed)
    return ica_sources, mixture_of(trial, ica_sources.recording)


# Towards Fp1, Fp2, F7 and F8, from the centre of the head.
_PERIOCULAR = np.array(
    [[-0.3, 0.95, 0], [0.3, 0.95, 0], [-0.8, 0.6, -0.1], [0.8, 0.6, -0.1]]
)
# A source is the blinks if they stand so many deviations high in it, and nearly as high as
# in any other. One that shows them less clearly has no label.
_BLINK_HEIGHT, _MIN_RELATIVE_HEIGHT = 2.5, 0.75
_NEWBORN_LAB, _POSTERIOR_LAB = "neonates", "ssvep"  # in which nothing large is the eyes
_HIGH_CORRELATION, _LOW_CORRELATION = (
    0.85,
    0.35,
)  # correlations with the leads beside the eyes
_SACCADE_LAB = "eegmmidb"  # whose people look to the side of each cue
_EXPERTS_LAB, _EXPERTS_SECONDS = "icu", (20, 30)  # experts labelled the brain's events
_MAIN_SHARE = 0.08  # a source with so much of those seconds' power is part of the event
_TOLERANCE, _QRS_LATENCY, _MAX_LATENCY = 0.04, 0.1, 0.4  # of a beat, in seconds
_HEADSET = ("t7 t3", "f3", "cz fz", "fpz fp1", "f4", "t8 t4")
_OBVIOUS_HEIGHT = 4.5  # in deviations: a tall train without a rhythm is no missed heart


@dataclass
class RealLabels:
    """The beats and blinks that independent detectors found, in working-copy samples.

    Whatever those detectors leave open has no label, and is left out of the fit.
    """

    recording: Recording
    lab: str
    beats: np.ndarray
    shows_heart: bool
    blinks: np.ndarray
    leads: np.ndarray  # vertical and horizontal, from the whole cap; NaN without one

    def eyes(self, candidates: list[Candidate]) -> dict[str, np.ndarray]:
        """Tell which are blinks, eye movements, a brain event, or surely not the eyes."""
        recording = self.recording
        filters = np.array([each.spatial_filter for each in candidates], np.float32)
        rows = recording.filtered(filters @ recording.without_line_noise, 1, 10)
        energies, heights = np.sum(rows**2, axis=1), np.zeros(len(rows))
        if len(blinks := self.blinks[recording.good[self.blinks]]) >= 3:
            heights = abs(np.median(rows[:, blinks], axis=1))
            heights = safe_divide(heights, robust_scale(rows, recording.good))
        leads = recording.filtered(self.leads, 1, 10)
        correlations = abs(leads @ rows.T) / np.sqrt(
            np.outer(np.sum(leads**2, 1), energies)
        )
        at_peaks = np.array(
            [
                np.average(leads[0, x.peaks.samples], weights=x.weights)
                for x in candidates
            ]
        )
        is_other = (correlations.max(axis=0) < _LOW_CORRELATION) & (heights < 1)
        is_other &= abs(at_peaks) < 2 * robust_scale(leads[0], recording.good)
        span = slice(*(round(each * recording.sfreq) for each in _EXPERTS_SECONDS))
        patterns = np.array([each.source_pattern for each in candidates])
        energy = np.sum(rows[:, span] ** 2, axis=1) * np.sum(patterns**2, axis=1)
        total = np.sum(
            recording.filtered(recording.without_line_noise, 1, 10)[:, span] ** 2
        )
        is_event = (energy > _MAIN_SHARE * total) & (self.lab == _EXPERTS_LAB)
        return {
            "blinks": heights
            > max(_BLINK_HEIGHT, _MIN_RELATIVE_HEIGHT * heights.max()),
            "eye movements": (correlations[1] > _HIGH_CORRELATION)
            & (self.lab == _SACCADE_LAB),
            "brain": is_event | (self.lab == _NEWBORN_LAB),
            "other": is_other | (self.lab == _POSTERIOR_LAB),
        }

    def is_heart(self, samples: np.ndarray, beats: Beats) -> float:
        """Return 1 for a train on the judged beats, 0 for another, and NaN if unknown."""
        if not len(self.beats):
            is_missable = (
                beats.height < _OBVIOUS_HEIGHT or beats.regularity >= MIN_REGULARITY
            )
            return np.nan if is_missable else 0.0
        delays = np.linspace(-_MAX_LATENCY, _MAX_LATENCY, 41)[:, None]
        first, last = (
            np.searchsorted(self.beats, samples + (delays + k) * self.recording.sfreq)
            for k in (-_TOLERANCE, _TOLERANCE)
        )
        shares = np.mean(last > first, axis=1)
        if shares[abs(delays[:, 0]) <= _QRS_LATENCY].max() > 0.45:
            return 1.0 if self.shows_heart else np.nan
        return 0.0 if shares.max() < 0.33 else np.nan  # the rest may be a pulse


def _leads(case: real.RealCase, seconds: np.ndarray) -> np.ndarray:
    raw = case.source.load().pick("eeg")
    cosines = directions_of(sensor_positions(raw.info)) @ _PERIOCULAR.T
    if not cosines.max(axis=0).min() > 0.95:
        return np.full((2, len(seconds)), np.nan)
    data = raw.get_data(stop=min(raw.n_times, int(seconds[-1] * raw.info["sfreq"]) + 2))
    left, right, far_left, far_right = data[cosines.argmax(axis=0)]
    leads = (left + right) / 2 - np.median(data, axis=0), far_left - far_right
    return np.array([np.interp(seconds, raw.times[: len(x)], x) for x in leads])


def _few_epochs(raw: mne.io.BaseRaw, start: int) -> mne.BaseEpochs:
    """Keep ten epochs of six electrodes, as a lab with a small headset would have."""
    names = {name.lower(): name for name in raw.ch_names}
    sites = [next(names[n] for n in each.split() if n in names) for each in _HEADSET]
    raw = raw.copy().pick(sites).set_eeg_reference().crop(start, start + 30)
    return mne.make_fixed_length_epochs(
        raw, 3, preload=True, reject_by_annotation=False
    )


def real_case(
    case: real.RealCase, start: int | None = None
) -> tuple[ICASources, RealLabels]:
    """Load and fit one case, or only a few epochs of it from a time in seconds."""
    loaded, shift = case.load(), start or 0
    ica_sources = _fit_ica(
        loaded.inst if start is None else _few_epochs(loaded.inst, start)
    )
    recording, count = ica_sources.recording, len(ica_sources.good)
    beats, blinks = (
        samples[(samples >= 0) & (samples < count)]
        for times in (loaded.judged.beats, loaded.judged.blinks)
        for samples in [np.round((times - shift) * recording.sfreq).astype(int)]
    )
    leads = _leads(case, shift + np.arange(count) / recording.sfreq)
    shows_heart = "ecg" in loaded.scorer.locked and start is None
    return ica_sources, RealLabels(
        recording, case.lab, beats, shows_heart, blinks, leads
    )
