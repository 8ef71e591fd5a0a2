"""How much of a small brain response, added to a real recording, survives its cleaning.

The recording is cleaned with and without the response, and the difference is regressed
on the response's time course. That gives a topography b, beside the true one a:
kept = a'b / a'a, and error = |b - a| / |a|.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import mne
import numpy as np

from ._anatomy import CENTRE, depth, lead_field
from ._montage import MICROVOLT
from ._task import Scores, Task

#: Each named dipole's place in the head frame, in mm, and its direction if not radial.
NAMED = {
    "frontopolar": ((0, 65, 60), (0, 1, 0)),
    "left anterior": ((-45, 45, 60), None),
    "midfrontal": ((0, 35, 85), None),
    "lateralised parietal": ((40, -30, 80), None),
    "parietal": ((0, -30, 90), None),
}
#: Each time course's length in seconds, and the frequency of the wave within it.
COURSES = {
    "0.1 s": (0.1, 0),
    "0.3 s": (0.3, 0),
    "0.6 s": (0.6, 0),
    "1.5 s": (1.5, 0),
    "6 Hz burst": (0.6, 6),
    "20 Hz burst": (0.4, 20),
}
SIZES_UV = (2, 5, 15)
_NAMED_UV, _NAMED_COURSE = 5, "0.6 s"
_GAP_SECONDS = (0.5, 3)
_DEPTHS = (0.01, 0.035)  # of the random places under the skull, in metres


@dataclass(frozen=True)
class _Response:
    facts: Scores
    field: np.ndarray  # in µV, or what stands for it in MEG
    course: np.ndarray


def _units(info: mne.Info) -> np.ndarray:
    return np.array([[MICROVOLT[kind]] for kind in info.get_channel_types()])


def time_course(raw: mne.io.BaseRaw, name: str, rng: np.random.Generator) -> np.ndarray:
    """Repeat a smooth deflection or a burst, at random times."""
    (seconds, hertz), sfreq = COURSES[name], raw.info["sfreq"]
    times = np.arange(round(seconds * sfreq)) / sfreq
    wave = np.hanning(len(times)) * np.cos(2 * np.pi * hertz * (times - seconds / 2))
    onsets = np.cumsum(seconds + rng.uniform(*_GAP_SECONDS, round(2 * raw.times[-1])))
    course = np.zeros(raw.n_times)
    for start in np.round(sfreq * onsets[onsets < raw.times[-1] - 2]).astype(int):
        course[start : start + len(wave)] = wave
    return course


def _fields(info: mne.Info, places: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """Return (n_places, n_channels) fields that peak at 1."""
    fields = np.einsum("cpk,pk->pc", lead_field(info, places), moments) / _units(info).T
    return fields / abs(fields).max(axis=1, keepdims=True)


def _named(raw: mne.io.BaseRaw, rng: np.random.Generator) -> list[_Response]:
    places = np.array([place for place, _ in NAMED.values()]) / 1000
    moments = [
        way or place - CENTRE
        for place, (_, way) in zip(places, NAMED.values(), strict=True)
    ]
    course = time_course(raw, _NAMED_COURSE, rng)
    return [
        _Response({"name": name}, _NAMED_UV * field, course)
        for name, field in zip(
            NAMED, _fields(raw.info, places, np.array(moments)), strict=True
        )
    ]


def _random(raw: mne.io.BaseRaw, rng: np.random.Generator) -> list[_Response]:
    """Draw one response of each time course, at any place in the cerebrum."""
    places = CENTRE + rng.uniform((-0.08, -0.1, -0.02), (0.08, 0.1, 0.08), (200, 3))
    under = depth(places)
    places = places[(under > _DEPTHS[0]) & (under < _DEPTHS[1])][: len(COURSES)]
    fields = _fields(raw.info, places, rng.standard_normal(places.shape))
    regions = np.array(["back", "middle", "front"])[
        np.digitize(places[:, 1], (-0.01, 0.035))
    ]
    sizes = rng.choice(SIZES_UV, len(places)).tolist()
    return [
        _Response(
            {"region": str(region), "course": name, "size": f"{size:2} µV"},
            size * field,
            time_course(raw, name, rng),
        )
        for name, region, size, field in zip(
            COURSES, regions, sizes, fields, strict=True
        )
    ]


def _fates(group: Sequence[_Response], difference: np.ndarray) -> list[Scores]:
    design = np.array([*(each.course for each in group), np.ones(difference.shape[1])])
    found = np.linalg.lstsq(design.T, difference.T, rcond=None)[0]
    return [
        each.facts
        | {
            "kept": float(each.field @ field / (each.field @ each.field)),
            "error": float(
                np.linalg.norm(field - each.field) / np.linalg.norm(each.field)
            ),
        }
        for each, field in zip(group, found[:-1], strict=True)
    ]


def responses_task(raw: mne.io.BaseRaw, seed: int, n_random: int) -> Task:
    """Add each named response alone, if this is EEG, and some groups of random ones."""
    rng, units = np.random.default_rng(seed), _units(raw.info)
    groups = [[each] for each in _named(raw, rng)] if "eeg" in raw else []
    groups += [_random(raw, rng) for _ in range(n_random)]

    def with_group(group: Sequence[_Response]) -> mne.io.BaseRaw:
        added = units * sum(np.outer(each.field, each.course) for each in group)
        return raw.copy().apply_function(lambda held: held + added, channel_wise=False)

    def measure(without: mne.io.BaseRaw, *each_with: mne.io.BaseRaw) -> Scores:
        fates = [
            fate
            for group, cleaned in zip(groups, each_with, strict=True)
            for fate in _fates(group, (cleaned.get_data() - without.get_data()) / units)
        ]
        return {"responses": fates}

    return Task(
        raw,
        measure,
        raw.ch_names,
        {},
        facts={"sensors": "EEG" if "eeg" in raw else "MEG"},
        measured_by=("_responses.py", "_anatomy.py"),
        variations=[with_group(group) for group in groups],
    )
