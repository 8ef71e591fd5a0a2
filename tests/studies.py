"""Small cleaned studies for the tests of the report and the review."""

import json
import shutil
import threading
from contextlib import contextmanager
from functools import cache

import mne
from helpers import CAP, small_simulation

from mne_icaplus import clean_study
from mne_icaplus.review import ReviewServer

# Markup, a formula and an address in one name that every disk allows.
ODD = "=&amp;#1 100%"
MARKUP = '<img src=x onerror="window.hacked=1">'


@cache
def _cleaned(base):
    folder = base / "study"
    folder.mkdir()
    raw = small_simulation().raw.copy()
    raw.save(folder / "a_raw.fif", fmt="double")
    raw.set_montage(None).rename_channels(lambda name: f"{MARKUP}{CAP.index(name)}")
    raw.annotations.append(0, 1, f"BAD {MARKUP}")
    mne.make_fixed_length_epochs(raw, 4).save(folder / f"{ODD}-epo.fif")
    assert not clean_study(folder, folder / "out").failed
    return folder


def copy_of_study(tmp_path_factory):
    """Return the output folder of a Raw, "a", and of Epochs with no positions, ODD."""
    original = _cleaned(tmp_path_factory.getbasetemp())
    folder = tmp_path_factory.mktemp("copy")
    shutil.copytree(original, folder, dirs_exist_ok=True)
    for name, file in (("a", "a_raw.fif"), (ODD, f"{ODD}-epo.fif")):
        stored = record_of(folder / "out", name)["input"]
        edit_record(
            folder / "out",
            name,
            input={**stored, "path": str(folder / file)},
            doubts={},
        )
    return folder / "out"


def record_of(out, name="a"):
    return json.loads((out / f"{name}_record.json").read_text())


def edit_record(out, name, **changes):
    (out / f"{name}_record.json").write_text(json.dumps(record_of(out, name) | changes))


def component_of(out, label):
    return record_of(out)["labels"]["labels"].index(label)


def data_of(path):
    return mne.io.read_raw(path, verbose="error").get_data()


@contextmanager
def serving(out):
    with ReviewServer(out) as server:
        thread = threading.Thread(target=server.serve_forever, args=[0.02])
        thread.start()
        try:
            yield server.url
        finally:
            server.shutdown()
            thread.join()
