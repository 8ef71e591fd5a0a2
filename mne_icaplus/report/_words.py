"""How the classes and the topics of doubt are named for a reader."""

from __future__ import annotations

from collections.abc import Iterable

_TITLES = {
    "eog": "Eyes",
    "ecg": "Heart",
    "line_noise": "Mains",
    "ch_noise": "Channel",
}


def title_of(name: str) -> str:
    """Return one word for a class or a topic."""
    return _TITLES.get(name, name.capitalize())


def listed(items: Iterable[object]) -> str:
    """Return ``a, b and c``."""
    words = [str(each) for each in items]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def counted(count: int, noun: str) -> str:
    """Return ``1 recording`` or ``2 recordings``."""
    return f"{count} {noun}{'' if count == 1 else 's'}"
