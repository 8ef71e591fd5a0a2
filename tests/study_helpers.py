"""Small recordings and datasets on the disk, and ways to look at a study."""

import csv
import json
import warnings

import mne
import numpy as np
import pytest
from helpers import small_simulation


def blinking(seed=0):
    return small_simulation(("blinks",), seed=seed).raw.copy()


def faulty():
    """Return a recording in which P7 is noisy, with a bad segment from 20 to 22 s."""
    raw, rng = blinking(), np.random.default_rng(0)
    data = raw.get_data()
    data[raw.ch_names.index("P7")] += rng.normal(0, 2e-4, raw.n_times)
    drifts = rng.normal(0, 1e-4, (len(data), 320)).cumsum(axis=1)
    data[:, 3200:3520] += drifts * np.hanning(320)
    raw[:] = data
    return raw


def save(path, seed=0, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    blinking(seed).save(path, verbose="error", **options)
    return path


def read(path):
    return mne.io.read_raw(path, preload=True, verbose="error")


def data_of(path):
    return read(path).get_data()


def record_of(out, name):
    return json.loads((out / f"{name}_record.json").read_bytes())


def row_of(out, index=0):
    with (out / "study.tsv").open(encoding="utf-8") as stream:
        return list(csv.DictReader(stream, delimiter="\t"))[index]


def edit_table(path, old, new):
    assert old in path.read_text("utf-8")
    path.write_text(path.read_text("utf-8").replace(old, new), "utf-8")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def with_channel(raw, name, kind, values):
    info = mne.create_info([name], raw.info["sfreq"], kind)
    extra = mne.io.RawArray([values], info, raw.first_samp, verbose="error")
    return raw.add_channels([extra], force_update_info=True)


def with_triggers(raw, codes=range(1, 256), name="STI 014"):
    values = np.zeros(raw.n_times)
    values[10::20][: len(codes)] = codes
    return with_channel(raw, name, "stim", values)


def as_meg(raw):
    info = mne.create_info([f"MEG {name}" for name in raw.ch_names], 160, "mag")
    info["dev_head_t"] = mne.Transform("meg", "head")
    return mne.io.RawArray(1e-8 * raw.get_data(), info, verbose="error")


def write_bids(root, raw=None, subject="01", task="rest", datatype="eeg", **options):
    """Return the BIDSPath of a recording that mne-bids has written."""
    mne_bids = pytest.importorskip("mne_bids")
    raw = blinking().set_montage(None) if raw is None else raw
    entities = {key: options.pop(key, None) for key in ("session", "run")}
    path = mne_bids.BIDSPath(
        subject, task=task, datatype=datatype, root=root, **entities
    )
    options.setdefault("format", "FIF" if datatype == "meg" else "BrainVision")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return mne_bids.write_raw_bids(
            raw, path, allow_preload=True, verbose="error", **options
        )


def read_bids(path, **changes):
    from mne_bids import read_raw_bids

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        changed = path.copy().update(extension=None, **changes)
        return read_raw_bids(changed, verbose="error").load_data(verbose="error")
