"""What a seed decides: the people, the set-up, and what is added."""

from __future__ import annotations

import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ._people import WITHOUT_BEATS, is_held_out, people

Conditions = dict[str, Any]

#: Each artifact's class, its chance of being there, and its range in µV.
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
MEG_CHANNELS = {"neuromag": 306, "ctf": 273, "kit": 125}
_ARTIFACT_FREE = 0.1
_MOST_SAMPLES = 5e6  # channels x samples, unless the duration is pinned


def generator(seed: int, topic: str) -> np.random.Generator:
    """Give each topic a stream of its own, so that pinning one moves no other."""
    return np.random.default_rng([seed, zlib.crc32(topic.encode())])


class _Drawer:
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
        """Draw evenly on a logarithmic scale."""
        value = low * (high / low) ** generator(self.seed, name).random()
        return self.keep(name, round(value, 2))

    def some(self, name: str, table: Mapping[str, Any], allowed: bool = True) -> None:
        """Draw which rows of a table are there, and the size of each."""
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
    drawer = _Drawer(seed, pinned)
    _draw_people(drawer, is_held_out(seed))
    _draw_set_up(drawer)
    _draw_additions(drawer)
    if unknown := sorted(set(pinned) - set(drawer.drawn)):
        raise TypeError(
            f"There is no condition {unknown[0]!r}. Pin any of {', '.join(drawer.drawn)}."
        )
    return drawer.drawn


def _draw_people(drawer: _Drawer, held_out: bool) -> None:
    person = drawer.among("person", people("eegmat", held_out))
    hearts = set(people("eegmat", held_out)) - {person, *WITHOUT_BEATS}
    drawer.among("heart_donor", sorted(hearts))
    drawer.among("blink_donor", people("eegmmidb", held_out))
    drawer.among("muscle_donor", people("emg", held_out))


def _draw_sensors(drawer: _Drawer) -> int:
    """Draw the sensors, the background and the reference, which limit each other."""
    pinned = drawer.pinned
    may_be_meg = not {"n_channels", "background", "reference", "layout"} & set(pinned)
    systems = {"eeg": 95, **dict.fromkeys(MEG_CHANNELS, 1.5 * may_be_meg)}
    if (system := drawer.choice("system", systems)) != "eeg":
        drawer.drawn.update(
            n_channels=MEG_CHANNELS[system],
            background="simulated",
            reference="none",
            layout="positions",
        )
        return MEG_CHANNELS[system]
    counts = {4: 6, 8: 10, 10: 16, 19: 46}
    if pinned.get("background") != "eegmat":
        counts |= {32: 9, 64: 10, 128: 3}
    count = drawer.choice("n_channels", counts)
    if count not in counts:
        raise ValueError(f"n_channels must be one of {list(counts)}, not {count}.")
    drawer.choice("background", {"eegmat": 9 * (count <= 19), "simulated": 1})
    bipolar = 12 * (8 <= count <= 19)
    drawer.choice("reference", {"average": 50, "Cz": 18, "ear": 20, "bipolar": bipolar})
    drawer.choice("layout", {"positions": 40, "names": 30, "neither": 30})
    return count


def _draw_set_up(drawer: _Drawer) -> None:
    count = _draw_sensors(drawer)
    rates = {128: 14, 160: 8, 200: 18, 250: 24, 256: 14, 500: 12, 512: 4, 1000: 6}
    sfreq = drawer.choice("sfreq", rates)
    lengths = {20: 7, 30: 12, 60: 30, 90: 17, 120: 18, 170: 10, 300: 4, 600: 2}
    longest = max(20, int(_MOST_SAMPLES / (count * sfreq)))
    drawer.keep("seconds", min(drawer.draw("seconds", lengths), longest))
    drawer.choice("highpass", {0.0: 20, 0.1: 30, 1.0: 50})
    drawer.choice("epoch_seconds", {0: 85, 1: 4, 2: 7, 4: 4})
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
        drawer.flag(name, chance)


def _draw_additions(drawer: _Drawer) -> None:
    is_free = generator(drawer.seed, "free").random() < _ARTIFACT_FREE
    drawer.some("artifacts", ARTIFACTS, allowed=not is_free)
    drawer.some("brain", BRAIN)
    drawer.choice("blink_interval", {2: 15, 3: 25, 5: 25, 10: 15, 20: 10, np.inf: 10})
    drawer.choice("blink_maps", {"donor": 3, "model": 1})
    drawer.between("glance_interval", 2, 15)
    drawer.choice("heart_rhythm", {"sinus": 75, "irregular": 13, "ectopic": 12})
    drawer.among("mains_hz", (50, 60))
    drawer.choice("muscle_pattern", {"bursts": 6, "tonic": 2, "both": 2})
    drawer.among("muscle_sources", (2, 4, 6, 8))
    drawer.among("spike_site", ("frontal", "temporal", "bifrontal"))
    drawer.choice("spike_pattern", {"isolated": 4, "periodic": 4, "runs": 2})
    drawer.among("flicker_hz", (7.5, 12, 13, 15, 17, 21))
    for name, kind in (("ask_muscle", "muscle"), ("ask_ch_noise", "pops")):
        drawer.flag(name, 0.5 if kind in drawer.drawn["artifacts"] else 0.05)
