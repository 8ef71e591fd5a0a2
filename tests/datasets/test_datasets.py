import errno
import hashlib
import os
import shutil
import tempfile
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import mne
import numpy as np
import pytest
from helpers import ROOT, data_path, real, small_simulation
from numpy.testing import assert_allclose

from mne_icaplus import datasets, metrics
from mne_icaplus.datasets import _loaders


def test_downloads_and_checks(tmp_path, monkeypatch):
    (tmp_path / "file").write_bytes(b"samples")
    for kind in ("zip", "gztar"):
        shutil.make_archive(tmp_path / "package", kind, tmp_path, "file")
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url, digest = (
            f"http://127.0.0.1:{server.server_port}",
            hashlib.sha256(b"samples").hexdigest(),
        )
        rows = [
            f"right {digest} {url}/file",
            f"wrong {'0' * 64} {url}/file",
            f"gone {digest} {url}/no",
            f"zipped {digest} {url}/package.zip#file",
            f"tarred {digest} {url}/package.tar.gz#file",
            f"absent {digest} {url}/package.zip#other",
        ]
        (tmp_path / "registry").write_text("\n".join(rows))
        monkeypatch.setattr(_loaders, "_REGISTRY", tmp_path / "registry")
        monkeypatch.setenv("MNE_ICAPLUS_DATA", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        for name in ("right", "zipped", "tarred"):
            assert datasets.fetch(name).read_bytes() == b"samples"
        with pytest.raises(ValueError, match="not an archive that holds other"):
            datasets.fetch("absent")
        with pytest.raises(ValueError, match="hash"):
            datasets.fetch("wrong")
        with pytest.raises(OSError, match="Connect to the internet"):
            datasets.fetch("gone")
        server.shutdown()
    assert sorted(os.listdir(tmp_path / "cache")) == ["right", "tarred", "zipped"]


@pytest.mark.parametrize("number", [errno.EACCES, errno.EROFS, errno.ENOSPC])
def test_a_cache_that_takes_no_file_is_not_blamed_on_the_network(
    tmp_path, monkeypatch, number
):
    def refuse(*args, **options):
        raise OSError(number, os.strerror(number))

    (tmp_path / "registry").write_text(f"file {'0' * 64} http://127.0.0.1/never-asked")
    monkeypatch.setattr(_loaders, "_REGISTRY", tmp_path / "registry")
    monkeypatch.setenv("MNE_ICAPLUS_DATA", str(tmp_path))
    monkeypatch.setattr(tempfile, "NamedTemporaryFile", refuse)
    with pytest.raises(OSError, match="a folder that you can write to") as caught:
        datasets.fetch("file")
    assert os.strerror(number) in str(caught.value)
    assert "internet" not in str(caught.value)


def test_every_recording_is_registered_and_credited():
    catalogue = (ROOT / "datasets" / "README.md").read_text(encoding="utf-8")
    for name in datasets.FILES:
        assert f"`{name.split('/')[0]}`" in catalogue
        assert data_path(name).samefile(datasets.fetch(name))


def test_loaders_name_and_type_the_channels():
    assert real("eegmmidb", 1, [3, 4]).n_times == 40000
    assert real("eegmat", 0).get_channel_types(["Fp1", "ECG"]) == ["eeg", "ecg"]
    assert real("clinical").get_channel_types(["T3", "POL $A1"]) == ["eeg", "misc"]
    with pytest.raises(ValueError, match="no recording"):
        datasets.load_eegmmidb(99)


def test_loaders_annotate_what_was_labelled():
    icu = real("icu", "GPD", 2)
    assert icu.get_channel_types(["Fp1", "ECG"]) == ["eeg", "ecg"]
    assert (icu.annotations.onset[0], icu.annotations.description[0]) == (20, "GPD")
    assert 1e-5 < icu.get_data("Fp1").std() < 1e-4
    assert real("p300", 1).annotations.count() == {"target": 150, "nontarget": 1050}
    assert len(real("emg", 3, 8)) == 10
    abdominal = real("abdominal", "r04")
    assert abdominal.annotations.count() == {"QRS": 632}
    assert abdominal.get_channel_types("Direct_1") == ["misc"]
    assert abdominal.get_data("ecg").shape == (4, 300_000)
    with pytest.raises(ValueError, match="LRDA"):
        datasets.load_icu("seizure")


@pytest.mark.parametrize(
    ("source", "n_eeg", "sfreq", "marks"),
    [
        (("faces",), 128, 256, {"BAD_break": 3, "bad_pylossless_ch_sd": None}),
        (("infant", 81), 19, 200, {"EDGE": 8}),
        (("field", 2), 14, 128, {}),
        (("child", "v151"), 19, 128, {}),
        (("movement",), 31, 500, {}),
        (("meg", "sample"), 60, 600.6, {}),
    ],
)
def test_electrodes_are_on_the_head_and_in_volts(source, n_eeg, sfreq, marks):
    raw = real(*source).pick("eeg")
    assert (len(raw.ch_names), round(raw.info["sfreq"], 1)) == (n_eeg, sfreq)
    assert {name: raw.annotations.count().get(name) for name in marks} == marks
    places = np.array([channel["loc"][:3] for channel in raw.info["chs"]])
    assert_allclose(np.linalg.norm(places - (0, 0.01, 0.04), axis=1), 0.09, atol=0.035)
    pieces = raw.get_data(stop=10_000).reshape(n_eeg, -1, 200)
    assert 3e-6 < np.median(pieces.std(axis=2)) < 1e-4


@pytest.mark.parametrize("hertz", [13, 17, 21])
def test_flicker_trials_hold_their_frequency(hertz):
    raw = real("ssvep", 3)
    trials = mne.Epochs(raw, tmin=0, tmax=5 - 1 / 256, baseline=None, preload=True)
    power = abs(np.fft.rfft(trials.get_data()))[..., 5 * hertz].mean(axis=1)
    means = {
        name: power[trials.events[:, 2] == code].mean()
        for name, code in trials.event_id.items()
    }
    assert max(means, key=means.get) == f"{hertz} Hz"


def test_simulations_add_up():
    simulation = small_simulation()
    total = simulation.clean.get_data() + sum(simulation.artifacts.values())
    assert_allclose(simulation.raw.get_data(), total, atol=1e-15)
    assert simulation.artifacts["blinks"].std(axis=1).argmax() in (0, 1)
    kurtoses = [-1.2, -0.5, 0, 2]
    found = metrics.kurtosis(datasets.simulate_sources(kurtoses, 10**6))
    assert np.allclose(found, kurtoses, atol=0.06)
