"""Which files are recordings, which others belong to them, and how each is read."""

from __future__ import annotations

import re
from pathlib import Path

import mne

from ...plugin import RawOrEpochs

# In a folder only these count. A file that is named outright can be of any format.
EXTENSIONS = tuple(
    ".fif .fif.gz .edf .bdf .gdf .vhdr .ahdr .set .cnt .mff .egi .nxe .eeg .con .sqd "
    ".ds .cdt .lay .nedf .ns3 .mefd".split()
)
_AMBIGUOUS = (".bin", ".data", ".dap", ".raw")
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
_BTI_SAMPLES = re.compile(r"(c|hc|e),rf.*|0")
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


def _bti_samples(path: Path) -> Path | None:
    """Return the file of samples, if the path is that or its 4D/BTi folder."""
    folder = path if path.is_dir() else path.parent
    if not (folder / "config").is_file():
        return None
    files = sorted(folder.iterdir()) if path.is_dir() else [path]
    return next((f for f in files if _BTI_SAMPLES.fullmatch(f.name)), None)


def is_recording(path: Path) -> bool:
    """Tell by its name whether a file or folder is a recording, or a part of one."""
    name = path.name.lower()
    if path.is_dir():
        return name.endswith((".ds", ".mff", ".mefd")) or bool(_bti_samples(path))
    return name.endswith(EXTENSIONS) and not _OTHER_FIF.search(name)


def why_unreadable(path: Path) -> str | None:
    """Name the cause and the remedy, for a format that cannot be read."""
    name = _NO_READER.get(path.suffix.lower())
    if path.suffix.lower() == ".raw" and path.stem.endswith("_meg"):
        name = "ITAB"
    return name and f"There is no reader for {name} files. Convert it to FIF or EDF."


def why_not_searched(path: Path) -> str | None:
    """Say why a folder's search passes over what may be a recording."""
    if path.suffix.lower() in _AMBIGUOUS:
        return (
            "Its extension is used for much else. If it is a recording, name it itself."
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
    if samples := _bti_samples(path):
        shape = samples.with_name("hs_file")
        return mne.io.read_raw_bti(
            samples, samples.with_name("config"), shape if shape.exists() else None
        )
    if name.endswith((".egi", ".raw")):
        return mne.io.read_raw_egi(path)
    try:
        return mne.io.read_raw(path)
    except Exception as error:
        # One extension serves for both, and a name need not tell which.
        if name.endswith(".fif") and "No raw data" in str(error):
            return mne.read_epochs(path, proj=False)
        if name.endswith(".set"):
            try:
                return mne.read_epochs_eeglab(path)
            except Exception:
                if "number of trials" in str(error):
                    raise
        raise
