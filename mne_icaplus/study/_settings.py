"""How every recording of a study is to be cleaned."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import mne

from .._base import check_choice, check_count, check_flag
from ..artifacts import (
    DEFAULT_CLASSES,
    MODES,
    check_classes,
    check_close_calls,
    check_thresholds,
)
from ..cleaning import BURSTS, BurstSettings, new_ica
from ..files import EXPORTS, require_package
from ..plugin import plain
from ..recording import check_line_freq


def _names(option: str, value: Any) -> list[str]:
    is_many = isinstance(value, Iterable) and not isinstance(value, str)
    names = list(value) if is_many else [value]
    if not all(isinstance(name, str) for name in names):
        raise TypeError(
            f"{option} must be a name or a list of names, but is {value!r}."
        )
    return names


@dataclass(frozen=True)
class Settings:
    """The arguments of ``clean``, and how to read and write each recording."""

    method: str = "picard_h2"
    n_components: int | float | None = None
    mode: str = "targeted"
    line_freq: float | Sequence[float] | str | None = "auto"
    classes: Sequence[str] = DEFAULT_CLASSES
    decim: int | None = None
    fit_params: Mapping[str, Any] = field(default_factory=dict)
    thresholds: Mapping[str, float] = field(default_factory=dict)
    random_state: int | None = None
    montage: str | None = None
    eog: Sequence[str] = ()
    ecg: Sequence[str] = ()
    misc: Sequence[str] = ()
    bads: Sequence[str] = ()
    export: Sequence[str] = ()
    picks: Sequence[str] = ()
    repair: bool = False
    join_runs: bool = False
    close_calls: str = "decide"
    bursts: str = "keep"

    @classmethod
    def checked(cls, options: Mapping[str, Any]) -> Settings:
        """Refuse a bad option once, before any recording is read."""
        valid = {each.name: each for each in fields(cls)}
        if unknown := sorted(set(options) - set(valid)):
            raise TypeError(
                f"Unknown option {unknown[0]!r}. Choose from {', '.join(valid)}."
            )
        given: dict[str, Any] = {
            name: _names(name, value) if valid[name].type == "Sequence[str]" else value
            for name, value in options.items()
            if value is not None or name == "line_freq"
        }
        if isinstance(lines := plain(given.get("line_freq")), list):
            given["line_freq"] = lines[0] if len(lines) == 1 else lines
        if (montage := given.get("montage")) and Path(montage).is_file():
            given["montage"] = str(Path(montage).resolve())
        settings = cls(**given)
        new_ica(settings.method, settings.n_components, settings.fit_params, 0)
        check_choice("mode", settings.mode, MODES)
        check_flag("repair", settings.repair)
        check_flag("join_runs", settings.join_runs)
        check_line_freq(settings.line_freq)
        check_close_calls(settings.close_calls)
        check_choice("bursts", settings.bursts, BURSTS)
        check_classes(settings.classes)
        check_thresholds(settings.thresholds)
        if settings.decim is not None:
            check_count("decim", settings.decim)
        settings.read_montage()
        for name in settings.export:
            check_choice("export", name, EXPORTS)
            require_package(EXPORTS[name].package, "export", f"Writing {name}")
        return settings

    def read_montage(self) -> mne.channels.DigMontage | None:
        """Return the montage in that file, or MNE's of that name."""
        if self.montage is None:
            return None
        with mne.utils.use_log_level("error"):
            if Path(self.montage).is_file():
                return mne.channels.read_custom_montage(self.montage)
            return mne.channels.make_standard_montage(self.montage)

    def for_clean(self) -> dict[str, Any]:
        """Return those that ``clean`` takes as they are."""
        others = (
            "montage",
            "eog",
            "ecg",
            "misc",
            "bads",
            "export",
            "picks",
            "join_runs",
        )
        return {name: value for name, value in vars(self).items() if name not in others}

    @property
    def listed_bursts(self) -> BurstSettings:
        """What becomes of the bursts that a recording's table of faults lists."""
        return BurstSettings(
            self.bursts, check_thresholds(self.thresholds)["burst"], True
        )

    def as_json(self) -> dict[str, Any]:
        """Return them as the record stores them."""
        return plain(vars(self))
