"""A study's settings, and how its recordings are read, named and grouped into runs."""

from __future__ import annotations

import hashlib
import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path, PurePosixPath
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
from ..files import (
    EXPORTS,
    Source,
    ascii_names,
    bids,
    companions_of,
    entry_identity,
    identity,
    make_storable,
    read_file,
    require_package,
    why_unreadable,
)
from ..plugin import RawOrEpochs, plain
from ..recording import bare_name, channel_kinds, check_line_freq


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
        """Return validated settings, so that an error comes before any file is read."""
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

    def clean_options(self) -> dict[str, Any]:
        """Return the settings that are passed to ``clean`` unchanged."""
        others = "montage eog ecg misc bads export picks join_runs".split()
        return {name: value for name, value in vars(self).items() if name not in others}

    @property
    def burst_settings(self) -> BurstSettings:
        """The settings for treating the bursts that the table of faults lists."""
        return BurstSettings(
            self.bursts, check_thresholds(self.thresholds)["burst"], True
        )

    def as_json(self) -> dict[str, Any]:
        """Return the settings as the record stores them."""
        return plain(vars(self))


def read_source(
    source: Source, settings: Settings, notes: list[str] | None = None
) -> tuple[RawOrEpochs, list[Path]]:
    """Return the loaded recording, and the other files that it was read from."""
    path, root = source.path, source.bids_root
    if why := why_unreadable(path):
        raise ValueError(why)
    try:
        inst = read_file(path) if root is None else bids.read(path, root)
        inst.load_data()
    except (MemoryError, ImportError, PermissionError):
        raise
    except Exception as error:  # a damaged file can fail anywhere inside its reader
        raise ValueError(
            f"It cannot be read as a recording ({str(error) or 'no cause was given'}). Check "
            "that the file is complete, and that its extension matches its format."
        ) from error
    _apply_channel_settings(inst, settings)
    make_storable(inst, [] if notes is None else notes)
    others = [*companions_of(path), *(bids.sidecars(path, root) if root else ())]
    others += [Path(each) for each in getattr(inst, "filenames", []) if each]
    if root is not None and path.suffix == ".fif":  # it may be read through a link
        others += bids.data_files(path.parent, bids.derivative_stem(path, None))
    seen, companions = {identity(path)}, []
    for file in others:
        if file.is_file() and identity(file) not in seen and path not in file.parents:
            seen.add(identity(file))
            companions.append(file)
    return inst, sorted(companions)


def _match_channels(inst: RawOrEpochs, names: Iterable[str], option: str) -> list[str]:
    """Match channel names exactly, or loosely if the match is unique."""
    found = []
    for name in names:
        alike = [each for each in inst.ch_names if bare_name(each) == bare_name(name)]
        if name not in inst.ch_names and len(alike) != 1:
            raise ValueError(
                f"It has no channel {name!r}, which the option {option} names. Its "
                f"channels are {', '.join(inst.ch_names)}."
            )
        found.append(name if name in inst.ch_names else alike[0])
    return found


def picked_channels(inst: RawOrEpochs, picks: Sequence[str]) -> list[int] | None:
    """Return the good channels of these types or names; None if none is asked for.

    A channel that loads as EEG but is named like ``ECG`` is not of the type ``eeg``.
    """
    if not picks:
        return None
    known = {"meg", *mne.io.get_channel_type_constants()}
    picks = ascii_names(picks)
    typed = [p for p in picks if p.lower() in known and p not in inst.ch_names]
    names = _match_channels(
        inst, [each for each in picks if each not in typed], "picks"
    )
    types = {each.lower() for each in typed}
    types |= {"mag", "grad"} if "meg" in types else set()
    kinds = channel_kinds(inst.info)
    chosen = [
        index
        for index, name in enumerate(inst.ch_names)
        if (name in names or kinds[index] in types) and name not in inst.info["bads"]
    ]
    if not chosen:
        raise ValueError(
            f"It has no good channel among the picks {', '.join(picks)}. Its channels "
            f"are of the types {', '.join(sorted(set(kinds)))}."
        )
    return chosen


def _apply_channel_settings(inst: RawOrEpochs, settings: Settings) -> None:
    for kind in ("eog", "ecg", "misc"):
        if names := _match_channels(inst, getattr(settings, kind), kind):
            inst.set_channel_types(dict.fromkeys(names, kind), on_unit_change="ignore")
    marked = [*inst.info["bads"], *_match_channels(inst, settings.bads, "bads")]
    inst.info["bads"] = list(dict.fromkeys(marked))
    if (montage := settings.read_montage()) is not None:
        theirs = {bare_name(name): name for name in montage.ch_names}
        spelling = {
            theirs[bare_name(n)]: n for n in inst.ch_names if bare_name(n) in theirs
        }
        if not spelling:
            raise ValueError(
                f"None of its channels is in the montage {settings.montage}. Choose "
                "another montage, or leave that option out."
            )
        montage.rename_channels(spelling)
        inst.set_montage(montage, on_missing="ignore")


_DATA_SUFFIX = re.compile(r"[-_](raw|epo)$")


def base_name(source: Source) -> str:
    """Return the default name of a recording's outputs."""
    if source.bids_root is None:
        stem = Path(source.path.name.removesuffix(".gz")).stem
        return _DATA_SUFFIX.sub("", stem) or "recording"
    folder = source.path.parent.relative_to(source.bids_root)
    return str(PurePosixPath(folder.as_posix(), source.path.name.rpartition("_")[0]))


def assign_names(sources: list[Source], earlier: Mapping[str, Path]) -> list[str]:
    """Name each source's outputs, keeping the names of ``earlier`` runs.

    Recordings that share a base name also get their folder's name, and if that is
    not enough a hash of their path. Case is ignored, as many file systems ignore it.
    """
    known = {entry_identity(path): name for name, path in earlier.items()}
    taken = {name.lower() for name, path in earlier.items() if path.exists()}
    counts = Counter(base_name(each).lower() for each in sources)
    names = []
    for source in sources:
        plain = base_name(source)
        digest = hashlib.sha256(bytes(source.path)).hexdigest()[:8]
        choices = [f"{plain}-{source.path.parent.name}", f"{plain}-{digest}"]
        if counts[plain.lower()] == 1:
            choices.insert(0, plain)
        free = (each for each in choices if each.lower() not in taken)
        names.append(known.get(entry_identity(source.path)) or next(free, choices[-1]))
        taken.add(names[-1].lower())
    return names


# run-1, Block_2, or the R03 of S001R03
_RUN = re.compile(r"(run|block)[-_ ]?\d+|(?<=[\d_ -])r\d+", re.IGNORECASE)
_ENTITY = re.compile(r"(?<![a-z0-9])(sub|ses)-([a-z0-9]+)", re.IGNORECASE)


def _participant_key(source: Source) -> Hashable:
    """Return a key that is equal for the runs of one participant and session.

    The runs are in one folder. Outside BIDS, any number in a name other than the run's
    may identify a participant or session. Without one, so may the text before the run.
    """
    folder = source.path.parent
    if source.bids_root is not None:
        return folder
    name = base_name(source)
    numbers = [int(each) for each in re.findall(r"\d+", _RUN.sub(" ", name))]
    entities, run = tuple(_ENTITY.findall(name)), _RUN.search(name)
    prefix = (
        name[: run.start()].casefold() if run and not entities and not numbers else ""
    )
    return folder, entities, tuple(numbers), prefix


def runs_by_participant(sources: Mapping[str, Source]) -> list[list[str]]:
    """Return the names of each participant's runs, in order."""
    participants = defaultdict(list)
    for name, source in sources.items():
        participants[_participant_key(source)].append(name)
    return [sorted(names, key=_natural_key) for names in participants.values()]


def _natural_key(name: str) -> str:
    """Return a key that sorts run 2 before run 10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), name)
