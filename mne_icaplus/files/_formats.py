"""Read any format that MNE reads, write FIF, and inspect channels for the writers."""

from __future__ import annotations

import logging
import re
import unicodedata
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from datetime import datetime
from importlib.util import find_spec
from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.preprocessing import ICA
from mne.utils import logger

from .._base import Array
from ..plugin import RawOrEpochs
from ..recording import with_named_positions


def require_package(name: str, extra: str, purpose: str) -> None:
    """Raise an ImportError that names the extra to install, if a package is missing."""
    if find_spec(name) is None:
        raise ImportError(
            f"{purpose} needs the package {name}. Install mne_icaplus with its extra: "
            f'pip install ".[{extra}]" in its folder.'
        )


_DEVELOPER_WARNINGS = (
    DeprecationWarning,
    FutureWarning,
    PendingDeprecationWarning,
    ResourceWarning,
)
# Warnings that say nothing about the recording.
_IRRELEVANT_WARNINGS = re.compile(
    "naming conventions|Did not find any (events|electrodes|coordsystem)"
    "|participants.tsv file not found|Unable to map the following column"
    "|unsupported (non-)?voltage units|Data will be preloaded"
)


@contextmanager
def collect_warnings(notes: list[str]) -> Iterator[None]:
    """Append each warning to ``notes``, on one line, instead of showing it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield
    for warning in caught:
        text = str(warning.message).partition("The search strings")[0]
        text = " ".join(text.split())
        ignore = issubclass(
            warning.category, _DEVELOPER_WARNINGS
        ) or _IRRELEVANT_WARNINGS.search(text)
        if not ignore and text not in notes:
            notes.append(text)


@contextmanager
def collect_mne_warnings(notes: list[str]) -> Iterator[None]:
    """Collect MNE's warnings too. It raises only those it logs, so mute the log."""

    def mute(_: logging.LogRecord) -> bool:
        return False

    logger.addFilter(mute)
    try:
        with mne.utils.use_log_level("warning"), collect_warnings(notes):
            yield
    finally:
        logger.removeFilter(mute)


# A folder is searched for these. A file that is given directly can have any format.
EXTENSIONS = tuple(
    ".fif .fif.gz .edf .bdf .gdf .vhdr .ahdr .set .cnt .mff .egi .nxe .eeg .con .sqd "
    ".ds .cdt .lay .nedf .ns3 .mefd".split()
)
_AMBIGUOUS_EXTENSIONS = (".bin", ".data", ".dap", ".raw")
_NO_READER = {
    ".nwb": "Neurodata Without Borders",
    ".mat": "MATLAB",
    ".kdf": "KRISS",
    ".xdf": "XDF",
    ".mef": "MEF 2",
    ".trc": "Micromed",
    ".ns5": "Blackrock .ns5",
}
_OTHER_FIF = re.compile(
    r"[-_](ica|ave|cov|fwd|inv|trans|eve|src|proj|annot|bem|sol|fiducials|dig)\.fif(\.gz)?$"
)
_BTI_DATA_FILE = re.compile(r"(c|hc|e),rf.*|0")
_COMPANIONS = {
    ".vhdr": (".vmrk", ".eeg", ".dat"),
    ".ahdr": (".amrk", ".eeg"),
    ".set": (".fdt",),
    ".eeg": (".21e", ".pnt", ".log"),
    ".lay": (".dat",),
    ".cdt": (".cdt.dpa", ".cdt.dpo", ".cdt.cef", ".cdt.ceo"),
    ".dap": (".dat", ".rs3", ".cef"),
    ".data": (".head",),
}


def _bti_data_file(path: Path) -> Path | None:
    """Return the 4D/BTi data file, if the path is that file or its folder."""
    folder = path if path.is_dir() else path.parent
    if not (folder / "config").is_file():
        return None
    files = sorted(folder.iterdir()) if path.is_dir() else [path]
    return next((f for f in files if _BTI_DATA_FILE.fullmatch(f.name)), None)


def is_recording(path: Path) -> bool:
    """Tell by its name whether a file or folder is a recording, or a part of one."""
    name = path.name.lower()
    if path.is_dir():
        return name.endswith((".ds", ".mff", ".mefd")) or bool(_bti_data_file(path))
    return name.endswith(EXTENSIONS) and not _OTHER_FIF.search(name)


def why_unreadable(path: Path) -> str | None:
    """Return a message if the file has a format that MNE cannot read."""
    name = _NO_READER.get(path.suffix.lower())
    if path.suffix.lower() == ".raw" and path.stem.endswith("_meg"):
        name = "ITAB"
    return name and f"There is no reader for {name} files. Convert it to FIF or EDF."


def why_not_searched(path: Path) -> str | None:
    """Return why the search of a folder skips a file that may be a recording."""
    if path.suffix.lower() in _AMBIGUOUS_EXTENSIONS:
        return (
            "Many kinds of file have this extension. If it is a recording, give it "
            "directly as an input."
        )
    return why_unreadable(path)


def companions_of(path: Path) -> list[Path]:
    """List the files beside a recording that hold its samples, events or header."""
    suffix = path.suffix.lower()
    names = [
        path.stem + spelling
        for each in _COMPANIONS.get(suffix, ())
        for spelling in (each, each.upper())
    ]
    if suffix in (".vhdr", ".ahdr") and path.is_file():
        header = path.read_text(encoding="utf-8", errors="replace")
        names += re.findall(r"^(?:Data|Marker)File=(.*\S)", header, re.MULTILINE)
    found: list[Path] = []
    for file in (path.parent / name for name in names):
        if file.is_file() and not any(map(file.samefile, found)):
            found.append(file)
    return found


def read_file(path: Path) -> RawOrEpochs:
    """Open a file or a folder as a Raw, or as Epochs if it holds those."""
    name = path.name.lower().removesuffix(".gz")
    if samples := _bti_data_file(path):
        shape = samples.with_name("hs_file")
        return mne.io.read_raw_bti(
            samples, samples.with_name("config"), shape if shape.exists() else None
        )
    if name.endswith((".egi", ".raw")):
        return mne.io.read_raw_egi(path)
    try:
        return mne.io.read_raw(path)
    except Exception as error:
        # Raw and Epochs share these extensions, and the name need not tell which.
        if name.endswith(".fif") and "No raw data" in str(error):
            return mne.read_epochs(path, proj=False)
        if name.endswith(".set"):
            try:
                return mne.read_epochs_eeglab(path)
            except Exception:
                if "number of trials" in str(error):
                    raise
        raise


def sample_windows(inst: RawOrEpochs) -> Array:
    """Return up to 50 evenly spaced 1 s windows, ``(n_windows, n_channels, n_times)``."""
    is_raw = isinstance(inst, mne.io.BaseRaw)
    length = min(max(2, round(inst.info["sfreq"])), len(inst.times))
    last = len(inst.times) - length if is_raw else len(inst) - 1
    starts = np.unique(np.linspace(0, last, 50).astype(int))
    if is_raw:
        return np.array([inst.get_data(start=at, stop=at + length) for at in starts])
    return inst.get_data(item=starts, copy=True)[..., :length]


def amplitudes(windows: Array) -> Array:
    """Return the median over the windows of each channel's standard deviation.

    ``windows`` is ``(n_windows, n_channels, n_times)``. Where that median is zero, as
    on a trigger channel, the largest absolute value is returned instead.
    """
    finite = np.nan_to_num(windows, posinf=0, neginf=0)
    median = np.median((finite - finite[..., :1]).std(axis=2), axis=0)
    return np.where(median > 0, median, np.abs(finite).max(axis=(0, 2)))


def integer_channels(inst: RawOrEpochs) -> Array:
    """Return a mask of the channels that hold only integers, such as trigger codes."""
    windows = sample_windows(inst)
    is_integer = (windows == np.round(windows)).all(axis=(0, 2))
    types = inst.get_channel_types()
    for index in np.flatnonzero(is_integer):
        row = inst.get_data([index])
        is_used = types[index] == "stim" or row.any()
        is_integer[index] = is_used and (row == np.round(row)).all()
    return is_integer


def voltage_channels(inst: RawOrEpochs, is_integer: Array) -> Array:
    """Return a mask of the channels in volts. MNE gives triggers that unit too."""
    is_volts = np.array([ch["unit"] == FIFF.FIFF_UNIT_V for ch in inst.info["chs"]])
    return is_volts & ~is_integer


def onsets(raw: mne.io.BaseRaw) -> Array:
    """Return the annotations' onsets, in seconds from the first sample."""
    return raw.annotations.onset - raw.first_time


# A rounding error below this fraction of a channel's amplitude does not matter.
NEGLIGIBLE_ERROR = 1e-3
_BEYOND_LATIN_1 = re.compile("[^\0-\xff]")


def ascii_names(names: Sequence[str]) -> list[str]:
    """Transliterate channel names to unique ASCII names, which FIF requires."""
    taken, converted = set(names), []
    for name in names:
        if not name.isascii():
            letters = unicodedata.normalize("NFKD", name).replace("μ", "u")
            name = "".join(
                each if each.isascii() else f"u{ord(each):04x}"
                for each in letters
                if not unicodedata.combining(each)
            )
            while name in taken:
                name += "_"
            taken.add(name)
        converted.append(name)
    return converted


def make_storable(inst: RawOrEpochs, notes: list[str]) -> None:
    """Fix in place the names and trigger scaling that FIF would reject or alter."""
    pairs = zip(inst.ch_names, ascii_names(inst.ch_names), strict=True)
    if renamed := {old: new for old, new in pairs if old != new}:
        inst.rename_channels(renamed)
        listed = ", ".join(f"{old} is now {new}" for old, new in renamed.items())
        notes.append(
            f"FIF files allow only ASCII letters in channel names, so {listed}."
        )
    events = inst.event_id if isinstance(inst, mne.BaseEpochs) else {}
    for name in [each for each in events if ";" in each]:
        new = name.replace(";", ",")
        while new in events:
            new += "_"
        events[new] = events.pop(name)
        notes.append(
            f"FIF files allow no semicolon in event names, so {name} is now {new}."
        )
    for index, kind in enumerate(inst.get_channel_types()):
        if kind in ("stim", "misc"):
            # FIF divides by these and rounds them, and a 5 would come back as 4.999.
            inst.info["chs"][index].update(cal=1.0, range=1.0)
        if kind == "stim":
            row = inst.get_data([index])
            rounded = np.round(row)  # a reader's own scaling may have done the same
            rtol = 2 * float(np.finfo(np.float32).eps)
            if (row != rounded).any() and np.allclose(row, rounded, rtol, 0):
                inst.apply_function(lambda codes: codes.round(), picks=[index])


def _is_storable_date(date: datetime | None) -> bool:
    return date is None or -(2**31) <= date.timestamp() < 2**31 - 1


def _needs_double(inst: RawOrEpochs) -> bool:
    """Return whether float32 would round the signals or change a trigger code."""
    windows = sample_windows(inst)
    with np.errstate(over="ignore", invalid="ignore"):
        errors = np.nan_to_num(np.abs(windows - windows.astype(np.float32)))
    if (errors.max(axis=(0, 2)) > NEGLIGIBLE_ERROR * amplitudes(windows)).any():
        return True
    stims = [i for i, kind in enumerate(inst.get_channel_types()) if kind == "stim"]
    return bool(stims) and np.abs(inst.get_data(stims)).max() > 2**24


def save_fif(
    inst: RawOrEpochs, path: Path, split_naming: str = "neuromag"
) -> list[str]:
    """Write the recording, and return notes on what FIF cannot store."""
    notes, date = [], inst.info["meas_date"]
    texts = set(inst.annotations.description if inst.annotations else ())
    # MNE decodes such a character only from a six-digit character reference.
    escaped = {
        text: _BEYOND_LATIN_1.sub(lambda found: f"&#{ord(found[0]):06};", text)
        for text in texts
        if _BEYOND_LATIN_1.search(text)
    }
    if escaped or not _is_storable_date(date):
        inst = inst.copy()
    if escaped:
        inst.annotations.rename(escaped)
    if not _is_storable_date(date):
        (inst.info if inst.annotations is None else inst).set_meas_date(None)
        notes.append(
            "FIF files allow only dates from 1902 to 2037, so the FIF is written "
            "without the date "
            f"{date:%Y-%m-%d %H:%M:%S}."
        )
    if any(d["coord_frame"] != FIFF.FIFFV_COORD_HEAD for d in inst.info["dig"] or ()):
        notes.append(
            "The sensor positions are not in MNE's head frame. The FIF has the same "
            "coordinates, but MNE will read them as head coordinates. Use the "
            "original positions for source modelling."
        )
    precision = "double" if _needs_double(inst) else "single"
    inst.save(path, fmt=precision, split_naming=split_naming)
    return notes + _annotation_rounding(inst)


def _annotation_rounding(inst: RawOrEpochs) -> list[str]:
    if not isinstance(inst, mne.io.BaseRaw) or not len(inst.annotations):
        return []
    stored = inst.annotations.onset.astype(np.float32).astype(float) - inst.first_time
    shift = np.abs(stored - onsets(inst)).max()
    if shift * inst.info["sfreq"] < 0.5:
        return []
    return [
        "The FIF format rounds the onsets of annotations late in a long recording, here "
        f"by up to {1e3 * shift:.2g} ms."
    ]


def save_ica(ica: ICA, path: Path) -> list[str]:
    """Write the ICA with sensor positions for plotting, and return notes."""
    ica = copy(ica)
    ica.info = with_named_positions(ica.info)
    if not _is_storable_date(ica.info["meas_date"]):
        ica.info = ica.info.copy().set_meas_date(None)
    ica.save(path)
    if not any(":" in name for name in ica.ch_names):
        return []
    return [
        "A channel name contains a colon, at which MNE splits it when it reads the ICA "
        "file. To use that file in MNE, restore the names from its measurement info."
    ]


def read_ica(path: Path) -> ICA:
    """Read an ICA, and restore the channel names that MNE splits at colons."""
    ica = mne.preprocessing.read_ica(path, verbose="error")
    ica.ch_names = list(ica.info.ch_names)
    return ica
