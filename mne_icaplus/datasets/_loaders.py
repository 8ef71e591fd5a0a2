"""Download the public recordings, and load them with MNE's channel names and types."""

from __future__ import annotations

import csv
import errno
import gzip
import os
import tarfile
import tempfile
import zipfile
from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, Any

import mne
import numpy as np

from .._base import Array, check_choice
from ..recording import bare_name, standard_montage

_REGISTRY = Path(__file__).with_name("registry.txt")

#: The names that :func:`fetch` knows.
FILES = tuple(line.split()[0] for line in _REGISTRY.read_text().splitlines())


def fetch(name: str) -> Path:
    """Return the path of a recording, downloading and checking it if necessary.

    The cache is the folder in the environment variable ``MNE_ICAPLUS_DATA``, or
    else the user's cache folder.

    Parameters
    ----------
    name : str
        One of ``FILES``, such as ``"eegmmidb/S001R03.edf"``.

    Returns
    -------
    path : pathlib.Path
        A file whose SHA-256 is the registered one.
    """
    import pooch

    folder = os.environ.get("MNE_ICAPLUS_DATA") or pooch.os_cache("mne_icaplus")
    cache = pooch.Pooch(Path(folder).expanduser().absolute(), base_url="")
    cache.load_registry(_REGISTRY)
    if name not in cache.registry:
        raise ValueError(
            f"There is no recording {name!r}. Choose from {', '.join(FILES)}."
        )
    try:
        return Path(cache.fetch(name, downloader=_download))
    except OSError as error:
        advice = _advice(error, cache.get_url(name))
        raise OSError(
            f"{name} is missing, damaged or unreadable in {cache.abspath}, and {advice}"
        ) from error


def _download(url: str, path: str, cache: Any) -> None:
    """Download a file, or extract it from an archive if the URL is archive#file."""
    import pooch

    address, _, member = url.partition("#")
    if not member:
        pooch.HTTPDownloader()(address, path, cache)
        return
    with tempfile.TemporaryFile() as content:
        pooch.HTTPDownloader()(address, content, cache)
        content.seek(0)
        Path(path).write_bytes(_unpack(content, address, member))


def _unpack(content: IO[bytes], address: str, member: str) -> bytes:
    try:
        if not address.endswith(".tar.gz"):
            return zipfile.ZipFile(content).read(member)
        with tarfile.open(fileobj=content) as archive:
            if (stream := archive.extractfile(member)) is None:
                raise KeyError(member)
            return stream.read()
    except (KeyError, EOFError, zipfile.BadZipFile, tarfile.TarError) as error:
        raise ValueError(
            f"The download from {address} is not an archive that holds {member}. Try "
            "again, or set MNE_ICAPLUS_DATA to a folder that holds the recording."
        ) from error


def _advice(error: OSError, url: str) -> str:
    """Return the cause and remedy, which differ for a network error and a disk error."""
    from requests import RequestException

    if isinstance(error, RequestException):
        return (
            f"could not be fetched from {url} ({type(error).__name__}). Connect to "
            "the internet, or set MNE_ICAPLUS_DATA to a folder that holds it."
        )
    # pooch raises a PermissionError of its own, with no errno.
    number = errno.EACCES if isinstance(error, PermissionError) else error.errno
    return (
        f"cannot be stored there ({os.strerror(number) if number else error}). Set "
        "MNE_ICAPLUS_DATA to a folder that you can write to, or to one that holds it."
    )


_MEG_FILES = {
    "sample": "meg/test_raw.fif",
    "neuromag": "meg/raw_v7.mat",
    "sss": "meg/sample_audvis_trunc_raw_sss.fif",
    "ctf": "meg/testdata_ctf_short_discontinuous.ds_raw.fif",
    "kit": "meg/MQKIT_125_2sec.con",
}
_ICU_PATTERNS = ("SZ", "GPD", "LPD", "GRDA", "LRDA")
_ICU_CHANNELS = "Fp1 F3 C3 P3 F7 T3 T5 O1 Fz Cz Pz Fp2 F4 C4 P4 F8 T4 T6 O2 ECG".split()
_CHILDREN_CHANNELS = (
    "Fp1 Fp2 F3 F4 C3 C4 P3 P4 O1 O2 F7 F8 T7 T8 P7 P8 Fz Cz Pz".split()
)
_INFANT_SESSIONS = {8: 1, 68: 1, 81: 2, 92: 1, 99: 1}
_FLICKER_CODES = {1: "rest", 2: "13 Hz", 3: "21 Hz", 4: "17 Hz"}


def _read(name: str) -> mne.io.BaseRaw:
    return mne.io.read_raw(fetch(name), preload=True, verbose="error")


def _read_without_patient(name: str) -> mne.io.BaseRaw:
    """Read an EDF file whose patient has "hand=None", on which MNE 1.8 fails."""
    try:
        return _read(name)
    except ValueError:
        content = bytearray(fetch(name).read_bytes())
    content[8:88] = b"X X X X".ljust(80)  # the patient field of the header
    with TemporaryDirectory() as folder:
        (copy := Path(folder, "copy.edf")).write_bytes(content)
        return mne.io.read_raw(copy, preload=True, verbose="error")


def _read_matlab(name: str) -> dict[str, Array]:
    from scipy.io import loadmat

    return loadmat(fetch(name))


def _place(raw: mne.io.BaseRaw, types: dict[str, str]) -> mne.io.BaseRaw:
    """Set the channel types, MNE's spelling of the 10-05 names, and their positions."""
    montage = standard_montage()
    spelling = {name.lower(): name for name in montage.ch_names}
    raw.set_channel_types(types, on_unit_change="ignore")
    raw.rename_channels(lambda name: spelling.get(bare_name(name), name))
    return raw.set_montage(montage)


def load_eegmmidb(subject: int = 1, runs: int | Iterable[int] = 3) -> mne.io.BaseRaw:
    """Load 64-channel EEG with blinks and line noise (Schalk et al., 2004).

    Parameters
    ----------
    subject : int
        From 1 to 8, or from 17 to 20. The line noise is strong in 4 to 7.
    runs : int | list of int
        Run 3 for anyone; for subject 1 also 4, 7, 8, 11 and 12. Each lasts two
        minutes at 160 Hz, and several are concatenated.

    Returns
    -------
    raw : mne.io.Raw
        The unfiltered recording, with standard positions.
    """
    numbers = runs if isinstance(runs, Iterable) else [runs]
    parts = [_read(f"eegmmidb/S{subject:03}R{run:02}.edf") for run in numbers]
    return _place(mne.concatenate_raws(parts, verbose="error"), {})


def load_eegmat(subject: int = 0) -> mne.io.BaseRaw:
    """Load 19-channel EEG that its authors cleaned, with an ECG (Zyma et al., 2019).

    Parameters
    ----------
    subject : int
        0, 2, 3, 5, 6, 8, 9, 11, 12, 13, or from 15 to 20. A small heartbeat
        reline noise in 11, and none in 13. The ECG channels of 2 and 13 show no beats.

    Returns
    -------
    raw : mne.io.Raw
        The first 175 s, at 500 Hz; the file's last seconds are padding.
    """
    raw = _read(f"eegmat/Subject{subject:02}_1.edf").crop(0, 175, include_tmax=False)
    raw.rename_channels({"ECG ECG": "ECG"})
    return _place(raw, {"ECG": "ecg", "EEG A2-A1": "misc"})


def load_eeglab() -> mne.io.BaseRaw:
    """Load EEGLAB's sample: 30 EEG and 2 EOG channels (Delorme and Makeig, 2004).

    Returns
    -------
    raw : mne.io.Raw
        238 s at 128 Hz, with blinks and 60 Hz line noise.
    """
    fetch("eeglab/eeglab_data.fdt")
    return _read("eeglab/eeglab_data.set").set_channel_types(
        {"EOG1": "eog", "EOG2": "eog"}
    )


def load_clinical() -> mne.io.BaseRaw:
    """Load a clinical Nihon Kohden export, from MNE's testing data.

    Returns
    -------
    raw : mne.io.Raw
        29 s of 21 EEG channels at 200 Hz, with strong 50 Hz line noise.
    """
    raw = _read("clinical/MB0400FU.EDF")
    return _place(
        raw, {name: "misc" for name in raw.ch_names if name.startswith("POL")}
    )


def load_openbci() -> mne.io.BaseRaw:
    """Load OpenBCI's sample of blinks, jaw clenches and alpha.

    Returns
    -------
    raw : mne.io.Raw
        90 s of 8 unnamed channels at 250 Hz, with large offsets and 60 Hz line noise.
    """
    path = fetch("consumer/OpenBCI_GUI-v6-blinks-jawClench-alpha.txt")
    microvolts = np.loadtxt(path, delimiter=",", skiprows=5, usecols=range(1, 9))
    info = mne.create_info([f"EXG{index}" for index in range(8)], 250, "eeg")
    return mne.io.RawArray(1e-6 * microvolts.T, info, verbose="error")


def load_icu(pattern: str = "SZ", sample: int = 1) -> mne.io.BaseRaw:
    """Load intensive-care EEG with a pattern that experts labelled (Jing et al., 2023).

    Parameters
    ----------
    pattern : "SZ" | "GPD" | "LPD" | "GRDA" | "LRDA"
        A seizure, generalised or lateralised periodic discharges, or generalised
        or lateralised rhythmic delta activity.
    sample : int
        1 or 2.

    Returns
    -------
    raw : mne.io.Raw
        50 s of 19 EEG channels and an ECG, at 200 Hz. The labelled middle 10 s are
        annotated with the pattern.
    """
    check_choice("pattern", pattern, _ICU_PATTERNS)
    microvolts = _read_matlab(f"icu/{pattern}_sample{sample}.mat")["seg"]
    info = mne.create_info(_ICU_CHANNELS, 200, "eeg")
    raw = mne.io.RawArray(1e-6 * microvolts, info, verbose="error")
    raw.set_annotations(mne.Annotations(20, 10, pattern))
    return _place(raw, {"ECG": "ecg"})


def load_ssvep(subject: int = 1) -> mne.io.BaseRaw:
    """Load posterior EEG with responses to flicker (Kalunga et al., 2016).

    Parameters
    ----------
    subject : int
        1, 2, 3, 5 or 6. Subject 5 has a strong heartbeat.

    Returns
    -------
    raw : mne.io.Raw
        About four minutes of 8 channels at 256 Hz, in arbitrary units, with 50 Hz
        line noise. Each 5 s trial is annotated "rest", "13 Hz", "17 Hz" or "21 Hz".
    """
    raw = _read(f"ssvep/subject{subject:02}_raw.fif")
    events = mne.read_events(
        fetch(f"ssvep/subject{subject:02}-eve.fif"), verbose="error"
    )
    onsets = (events[:, 0] - raw.first_samp) / raw.info["sfreq"]
    trials = mne.Annotations(onsets, 5, [_FLICKER_CODES[code] for code in events[:, 2]])
    return _place(raw.set_annotations(trials, emit_warning=False), {})


def load_p300(subject: int = 1) -> mne.io.BaseRaw:
    """Load EEG from a P300 speller (g.tec, BR41N.IO hackathon 2022).

    Parameters
    ----------
    subject : int
        1 or 2.

    Returns
    -------
    raw : mne.io.Raw
        About four minutes of 8 unnamed channels at 250 Hz. Each flash is annotated
        "target" or "nontarget".
    """
    content = _read_matlab(f"p300/S{subject}.mat")
    sfreq, trigger = float(content["fs"].item()), content["trig"].ravel()
    info = mne.create_info([f"CH{index + 1}" for index in range(8)], sfreq, "eeg")
    raw = mne.io.RawArray(1e-6 * content["y"].T, info, verbose="error")
    flashes = np.flatnonzero(trigger)
    kinds = np.where(trigger[flashes] > 0, "target", "nontarget")
    return raw.set_annotations(mne.Annotations(flashes / sfreq, 0, kinds))


def load_faces() -> mne.io.BaseRaw:
    """Load 128-channel EEG of a face and house task (Desjardins and Segalowitz, 2013).

    Returns
    -------
    raw : mne.io.Raw
        19 minutes at 256 Hz, filtered from 1 to 30 Hz, with blinks, a large heartbeat
        and bad electrodes that are not marked. The trials are annotations, such as
        "face-upright", and the pauses are "BAD_break".
    """
    raw = _read_without_patient("faces/sub-s01_task-faceO_eeg.edf")
    is_automatic = raw.annotations.description == "bad_pylossless_ch_sd"
    raw.annotations.delete(np.flatnonzero(is_automatic))
    words = fetch("faces/BioSemi_BUCANL_EEGLAB.sfp").read_text(encoding="utf-8").split()
    rows = np.reshape(words, (-1, 4))
    positions = dict(zip(rows[:, 0].tolist(), rows[:, 1:].astype(float), strict=True))
    nasion, left, right = (positions.pop(name) for name in ("Nz", "LPA", "RPA"))
    return raw.set_montage(
        mne.channels.make_dig_montage(positions, nasion, left, right)
    )


def load_infant(subject: int = 8) -> mne.io.BaseRaw:
    """Load an infant's EEG, mostly with closed eyes (Harmony et al., UNAM).

    Parameters
    ----------
    subject : int
        8, 68, 81, 92 or 99.

    Returns
    -------
    raw : mne.io.Raw
        6 to 9 minutes of 19 channels at 200 Hz, with large slow waves, a fast heart
        and electrode pops. Each splice in the file is annotated "EDGE".
    """
    stem = f"infants/NORB{subject:05}_ses-{_INFANT_SESSIONS.get(subject, 1)}"
    raw = _read(f"{stem}.edf")
    lines = fetch(f"{stem}_events.tsv").read_text(encoding="utf-8").splitlines()
    onsets = [
        float(event["onset"])
        for event in csv.DictReader(lines, delimiter="\t")
        if event["trial_type"] == "discontinuity"
    ]
    splices = mne.Annotations(onsets, 0, "EDGE")
    return _place(raw.set_annotations(splices, emit_warning=False), {})


def load_field(subject: int = 1) -> mne.io.BaseRaw:
    """Load resting EEG from a headset in rural Guinea-Bissau (Zenodo record 1252141).

    Parameters
    ----------
    subject : int
        From 1 to 6. Some have epilepsy.

    Returns
    -------
    raw : mne.io.Raw
        5 minutes of 14 channels at 128 Hz, on an offset of 4 mV, with blinks, loose
        electrodes and huge bursts.
    """
    columns = range(1, 15)
    with gzip.open(fetch(f"field/signal-{subject}.csv.gz"), "rt") as lines:
        header = next(csv.reader(lines))
        microvolts = np.loadtxt(lines, delimiter=",", usecols=columns)
    info = mne.create_info([header[column] for column in columns], 128, "eeg")
    return _place(mne.io.RawArray(1e-6 * microvolts.T, info, verbose="error"), {})


def load_child(subject: str = "v3p") -> mne.io.BaseRaw:
    """Load a child's EEG ("EEG data for ADHD / Control children", IEEE DataPort).

    Parameters
    ----------
    subject : str
        "v3p", "v15p", "v20p", "v33p", "v151", "v219", "v300", "v302", "v305" or "v309".

    Returns
    -------
    raw : mne.io.Raw
        2 to 6 minutes of 19 channels at 128 Hz, with blinks, muscle, movement and
        50 Hz line noise. The files give no unit; 0.1 µV a count is assumed, which gives
        blinks a plausible amplitude.
    """
    counts = _read_matlab(f"children/{subject}.mat")[subject]
    info = mne.create_info(_CHILDREN_CHANNELS, 128, "eeg")
    return _place(mne.io.RawArray(1e-7 * counts.T, info, verbose="error"), {})


def load_movement() -> mne.io.BaseRaw:
    """Load the ALICE toolbox's sample: EEG with blinks, muscle and movement.

    Returns
    -------
    raw : mne.io.Raw
        2 minutes of 31 channels at 500 Hz, filtered from 3 to 40 Hz, with a burst
        of 2 mV at 23 s.
    """
    return _read("movement/test_raw.fif")


def load_emg(participant: int = 1, gesture: int = 2) -> Array:
    """Load the forearm EMG of one hand gesture (Côté-Allard et al., 2019).

    Parameters
    ----------
    participant : int
        1, 2 or 3. The first has strong 60 Hz line noise.
    gesture : int
        2, 4, 7 or 8.

    Returns
    -------
    emg : ndarray, shape (10, n_samples)
        About 5 s at 1000 Hz, in arbitrary units.
    """
    path = fetch(f"emg/participant{participant}_gesture{gesture}.txt")
    return np.loadtxt(path, delimiter=",").T


def load_foetal_ecg() -> Array:
    """Load the ECG of a pregnant woman (De Lathauwer, De Moor and Vandewalle, 2000).

    Returns
    -------
    leads : ndarray, shape (8, 2500)
        Five abdominal leads and then three thoracic ones, at 250 Hz.
    """
    return np.loadtxt(fetch("foetal_ecg/FOETAL_ECG.dat"))[:, 1:].T


def load_abdominal(record: str = "r01") -> mne.io.BaseRaw:
    """Load abdominal ECG in labour, with marked foetal beats (Jezewski et al., 2012).

    Parameters
    ----------
    record : "r01" | "r04"
        The recording's name in PhysioNet's ADFECGDB.

    Returns
    -------
    raw : mne.io.Raw
        5 minutes at 1000 Hz. "Abdomen_1" to "Abdomen_4" have the type ``ecg``.
        "Direct_1", the lead on the foetus's scalp, has the type ``misc``. Each foetal
        beat is annotated "QRS".
    """
    raw = _read(f"abdominal/{record}.edf")
    types = {name: "ecg" if "Abdomen" in name else "misc" for name in raw.ch_names}
    return raw.set_channel_types(types, on_unit_change="ignore")


def load_meg(system: str = "sss") -> mne.io.BaseRaw:
    """Load a short MEG recording from MNE's testing data.

    Parameters
    ----------
    system : "sss" | "neuromag" | "ctf" | "kit" | "sample"
        ``"sample"`` is 24 s of 306 Neuromag sensors, 60 EEG channels and an EOG, with
        4 blinks, 23 heartbeats, and a bad sensor that is not marked, MEG 2443.
        The others last 1 to 5 s, and serve for their sensors' geometry:
        ``"sss"`` is Neuromag after Maxwell filtering. ``"neuromag"`` is without it,
        and needs the package pymatreader.

    Returns
    -------
    raw : mne.io.Raw
        The recording. Only ``"sample"`` is long enough to clean.
    """
    check_choice("system", system, _MEG_FILES)
    if system != "neuromag":
        return _read(_MEG_FILES[system])
    with mne.utils.use_log_level("error"):
        sensors = _read(_MEG_FILES["sss"]).info
        raw = mne.io.read_raw_fieldtrip(fetch(_MEG_FILES[system]), sensors)
    raw.info["proc_history"].clear()  # it is the other file's
    return raw
