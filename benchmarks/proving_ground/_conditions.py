"""What a seed decides: the people, the recording's set-up, and what is added.

The names of the conditions seed their random streams, so renaming one changes the trials.
"""

from __future__ import annotations

import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

_ICU = [(kind, n) for kind in ("SZ", "GPD", "LPD", "GRDA", "LRDA") for n in (1, 2)]

EVERYONE: dict[str, list[Any]] = {
    "eegmat": [0, 2, 3, 5, 6, 8, 9, 11, 12, 13, 15, 16, 17, 18, 19, 20],
    "eegmmidb": [1, 2, 3, 4, 5, 6, 7, 8, 17, 18, 19, 20],
    "emg": [1, 2, 3],
    "icu": _ICU,
    "ssvep": [1, 2, 3, 5, 6],
    "p300": [1, 2],
    "infants": [8, 68, 81, 92, 99],
    "field": [1, 2, 3, 4, 5, 6],
    "children": "v3p v15p v20p v33p v151 v219 v300 v302 v305 v309".split(),
    "search": [1, 4],
    "search_ica": [(person, run) for person in (1, 2) for run in (3, 4, 5)],
    "dual_task": [1, 3],
    "bci": ["P300", "T1"],
    "oddball": [1, 25],
}
#: The people who lend nothing to the trials on which the classifier is trained.
HELD_OUT = {"eegmat": [16, 17, 18, 19, 20], "eegmmidb": [17, 18, 19, 20], "emg": [3]}
#: The eegmat people whose ECG channel shows no beats.
WITHOUT_BEATS = (2, 13)


def is_held_out(seed: int) -> bool:
    """Tell whether a seed draws held-out people only, or else development people only."""
    return seed % 3 == 2


def people(dataset: str, held_out: bool) -> list[Any]:
    """List a data set's held-out people, or else its development people."""
    return [who for who in EVERYONE[dataset] if (who in HELD_OUT[dataset]) == held_out]


Conditions = dict[str, Any]

#: Each artifact's class, its probability, and its range of amplitudes in µV. The
#: "glances" are saccades, "roving" is slow eye movement, and "mains" is line noise.
ARTIFACTS = {
    "blinks": ("eog", 0.8, (60, 250)),
    "glances": ("eog", 0.5, (30, 90)),
    "roving": ("eog", 0.15, (30, 90)),
    "heart": ("ecg", 0.55, (8, 90)),
    "mains": ("line_noise", 0.55, (2, 30)),
    "muscle": ("muscle", 0.25, (10, 40)),
    "pops": ("ch_noise", 0.12, (50, 300)),
}
#: The same for the brain events, which must stay.
BRAIN = {
    "spikes": ("brain", 0.35, (50, 200)),
    "k_complexes": ("brain", 0.12, (80, 200)),
    "delta": ("brain", 0.12, (40, 120)),
    "flicker": ("brain", 0.15, (2, 8)),
    "evoked": ("brain", 0.2, (5, 15)),
    "gamma": ("brain", 0.2, (3, 8)),
}
#: What the trials of muscle activity pin.
MUSCLE: dict[str, Any] = {
    "n_channels": 19,
    "background": "eegmat",
    "layout": "positions",
    "reference": "average",
    "sfreq": 250,
    "seconds": 90,
    "highpass": 1.0,
    "epoch_seconds": 0,
    "artifacts": ("muscle",),
    "brain": ("gamma",),
    "muscle_pattern": "bursts",
    "muscle_sources": 8,
    "muscle_uv": 40,
    "ask_muscle": True,
    "ask_ch_noise": False,
}
MEG_CHANNELS = {"neuromag": 306, "ctf": 273, "kit": 125}
_ARTIFACT_FREE = 0.1
_MAX_SAMPLES = 5e6  # channels x samples, unless the duration is pinned


def generator(seed: int, topic: str) -> np.random.Generator:
    """Give each topic a stream of its own, so that pinning one moves no other."""
    return np.random.default_rng([seed, zlib.crc32(topic.encode())])


class _Sampler:
    """Draws each condition unless it is pinned, and keeps them all."""

    def __init__(self, seed: int, pinned: Mapping[str, Any]) -> None:
        self.seed, self.pinned = seed, pinned
        self.drawn: Conditions = {}

    def keep(self, name: str, value: Any) -> Any:
        return self.drawn.setdefault(name, self.pinned.get(name, value))

    def draw(self, name: str, weights: Mapping[Any, float]) -> Any:
        chances = np.array(list(weights.values()), float)
        rng = generator(self.seed, name)
        return list(weights)[rng.choice(len(chances), p=chances / chances.sum())]

    def choice(self, name: str, weights: Mapping[Any, float]) -> Any:
        value = self.keep(name, self.draw(name, weights))
        if isinstance(value, str) and value not in weights:
            raise ValueError(f"{name} must be one of {list(weights)}, not {value!r}.")
        return value

    def among(self, name: str, options: Sequence[Any]) -> Any:
        return self.choice(name, dict.fromkeys(options, 1))

    def flag(self, name: str, chance: float) -> bool:
        return self.choice(name, {True: chance, False: 1 - chance})

    def between(self, name: str, low: float, high: float) -> float:
        """Draw from a log-uniform distribution."""
        value = low * (high / low) ** generator(self.seed, name).random()
        return self.keep(name, round(value, 2))

    def some(self, name: str, table: Mapping[str, Any], allowed: bool = True) -> None:
        """Draw which rows of a table are present, and the amplitude of each."""
        rng = generator(self.seed, name)
        there = [kind for kind, row in table.items() if rng.random() < row[1]]
        chosen = self.pinned.get(name, there if allowed else ())
        if isinstance(chosen, str) or set(chosen) - set(table):
            raise ValueError(f"{name} must be a tuple of some of {list(table)}.")
        self.drawn[name] = tuple(kind for kind in table if kind in chosen)
        for kind, (_, _, sizes) in table.items():
            self.between(f"{kind}_uv", *sizes)
            if kind not in chosen:
                self.drawn[f"{kind}_uv"] = 0.0


def draw_conditions(seed: int, **pinned: Any) -> Conditions:
    """Return a trial's conditions, without making its samples."""
    if seed < 0:
        raise ValueError(f"A seed cannot be negative, as {seed} is.")
    sampler = _Sampler(seed, pinned)
    _draw_people(sampler, is_held_out(seed))
    _draw_set_up(sampler)
    _draw_additions(sampler)
    if unknown := sorted(set(pinned) - set(sampler.drawn)):
        raise TypeError(
            f"There is no condition {unknown[0]!r}. Pin any of {', '.join(sampler.drawn)}."
        )
    return sampler.drawn


def _draw_people(sampler: _Sampler, held_out: bool) -> None:
    person = sampler.among("person", people("eegmat", held_out))
    hearts = set(people("eegmat", held_out)) - {person, *WITHOUT_BEATS}
    sampler.among("heart_donor", sorted(hearts))
    sampler.among("blink_donor", people("eegmmidb", held_out))
    sampler.among("muscle_donor", people("emg", held_out))


def _draw_sensors(sampler: _Sampler) -> int:
    """Draw the sensors, the background and the reference, which limit each other."""
    pinned = sampler.pinned
    may_be_meg = not {"n_channels", "background", "reference", "layout"} & set(pinned)
    systems = {"eeg": 95, **dict.fromkeys(MEG_CHANNELS, 1.5 * may_be_meg)}
    if (system := sampler.choice("system", systems)) != "eeg":
        sampler.drawn.update(
            n_channels=MEG_CHANNELS[system],
            background="simulated",
            reference="none",
            layout="positions",
        )
        return MEG_CHANNELS[system]
    counts = {4: 6, 8: 10, 10: 16, 19: 46}
    if pinned.get("background") != "eegmat":
        counts |= {32: 9, 64: 10, 128: 3}
    count = sampler.choice("n_channels", counts)
    if count not in counts:
        raise ValueError(f"n_channels must be one of {list(counts)}, not {count}.")
    sampler.choice("background", {"eegmat": 9 * (count <= 19), "simulated": 1})
    bipolar = 12 * (8 <= count <= 19)
    sampler.choice(
        "reference", {"average": 50, "Cz": 18, "ear": 20, "bipolar": bipolar}
    )
    sampler.choice("layout", {"positions": 40, "names": 30, "neither": 30})
    return count


def _draw_set_up(sampler: _Sampler) -> None:
    count = _draw_sensors(sampler)
    rates = {128: 14, 160: 8, 200: 18, 250: 24, 256: 14, 500: 12, 512: 4, 1000: 6}
    sfreq = sampler.choice("sfreq", rates)
    lengths = {20: 7, 30: 12, 60: 30, 90: 17, 120: 18, 170: 10, 300: 4, 600: 2}
    longest = max(20, int(_MAX_SAMPLES / (count * sfreq)))
    sampler.keep("seconds", min(sampler.draw("seconds", lengths), longest))
    sampler.choice("highpass", {0.0: 20, 0.1: 30, 1.0: 50})
    sampler.choice("epoch_seconds", {0: 85, 1: 4, 2: 7, 4: 4})
    for name, chance in (
        ("baseline", 0.5),
        ("eog_channels", 0.25),
        ("ecg_channel", 0.25),
        ("digitised", 0.3),
        ("line_freq_given", 0.3),
        ("filled", 0.6),
        ("drift", 0.6),
        ("offsets", 0.5),
    ):
        sampler.flag(name, chance)


def _draw_additions(sampler: _Sampler) -> None:
    is_free = generator(sampler.seed, "free").random() < _ARTIFACT_FREE
    sampler.some("artifacts", ARTIFACTS, allowed=not is_free)
    sampler.some("brain", BRAIN)
    sampler.choice("blink_interval", {2: 15, 3: 25, 5: 25, 10: 15, 20: 10, np.inf: 10})
    sampler.choice("blink_maps", {"donor": 3, "model": 1})
    sampler.between("glance_interval", 2, 15)
    sampler.choice("heart_rhythm", {"sinus": 75, "irregular": 13, "ectopic": 12})
    sampler.among("mains_hz", (50, 60))
    sampler.choice("muscle_pattern", {"bursts": 6, "tonic": 2, "both": 2})
    sampler.among("muscle_sources", (2, 4, 6, 8))
    sampler.among("spike_site", ("frontal", "temporal", "bifrontal"))
    sampler.choice("spike_pattern", {"isolated": 4, "periodic": 4, "runs": 2})
    sampler.among("flicker_hz", (7.5, 12, 13, 15, 17, 21))
    for name, kind in (("ask_muscle", "muscle"), ("ask_ch_noise", "pops")):
        sampler.flag(name, 0.5 if kind in sampler.drawn["artifacts"] else 0.05)
