"""The words by which people name the classes of artifact."""

from __future__ import annotations

import re

from ...artifacts import OTHER

# Ours, the review page's, mne-icalabel's and EEGLAB's, and those of daily use.
_WORDS = {
    "eog": "eog veog heog eye blink eyeblink eyemovement saccade ocular gaze",
    "ecg": "ecg ekg heart heartbeat cardiac pulse",
    "line_noise": "line main powerline mainshum hum 50hz 60hz",
    "muscle": "muscle muscular emg",
    "ch_noise": "ch chan channel badchannel noisychannel electrode electrodepop pop",
    OTHER: "other whole brain",
}
_CLASS_OF = {word: name for name, words in _WORDS.items() for word in words.split()}
_FILLER = re.compile("s?(art[ie]fact|noise|activity|interference|component)?s?$")


def class_named(text: str) -> str | None:
    """Return the class that ``Eyes``, ``line-noise`` or ``Heart beat`` stands for."""
    return _CLASS_OF.get(_FILLER.sub("", re.sub(r"[\W_]", "", text.lower()), count=1))
