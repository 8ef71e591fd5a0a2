import errno
import hashlib
import html
import json
import os
import shutil
import signal
import subprocess
import sys
import time

import mne
import numpy as np
import pytest
from helpers import small_simulation
from numpy.testing import assert_allclose, assert_array_equal
from study_helpers import data_of, save

from mne_icaplus import apply_study, clean, clean_study
from mne_icaplus.cli import main
from mne_icaplus.files import _disk
from mne_icaplus.report import title_of
from mne_icaplus.study import _run


def snapshot(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.glob("a_*")}


def edit(out, old, new):
    table = out / "a_components.tsv"
    assert old in table.read_text()
    table.write_text(table.read_text().replace(old, new, 1))
    return table.read_bytes()


@pytest.fixture(scope="module")
def _done(tmp_path_factory):
    folder = tmp_path_factory.mktemp("done")
    assert not clean_study(save(folder / "a_raw.fif"), folder / "out").failed
    return folder


@pytest.fixture
def done(_done, tmp_path):
    """A cleaned recording of its own: the input and the output folder."""
    shutil.copytree(_done, tmp_path, dirs_exist_ok=True)
    record = tmp_path / "out" / "a_record.json"
    record.write_text(record.read_text().replace(_done.name, "moved_away"))
    assert not clean_study(tmp_path / "a_raw.fif", tmp_path / "out").failed
    return tmp_path / "a_raw.fif", tmp_path / "out"


def test_writes_every_file(done):
    source, out = done
    expected = clean(mne.io.read_raw(source))
    assert_allclose(
        data_of(out / "a_clean_raw.fif"), expected.inst.get_data(), atol=1e-11
    )
    assert mne.preprocessing.read_ica(out / "a_ica.fif").exclude == expected.ica.exclude
    record = json.loads((out / "a_record.json").read_text())
    assert record["format_version"] == 4
    assert record["doubts"] == expected.doubts
    assert record["input"]["sha256"] == hashlib.sha256(source.read_bytes()).hexdigest()
    assert record["convergence"]["converged"]
    assert record["removed_power"] == expected.removed
    assert "ic_type" in (out / "a_components.tsv").read_text().split()
    page = (out / "a_report.html").read_text(encoding="utf-8")
    assert "mne-icaplus apply" in page
    assert 'src="http' not in page


def test_apply_follows_the_table_without_a_fit(done, monkeypatch):
    source, out = done
    monkeypatch.setattr(_run, "clean", None)
    assert apply_study(out).outcomes[0].status == "unchanged"
    edit(out, "\tbad\t", "\tgood\t")
    assert apply_study(out).outcomes[0].status == "applied"
    assert_array_equal(data_of(out / "a_clean_raw.fif"), data_of(source))
    edit(
        out, "5\tica\tIndependent Component\tgood", "5\tica\tIndependent Component\tbad"
    )
    assert main(["apply", str(out)]) == 0
    ica = mne.preprocessing.read_ica(out / "a_ica.fif")
    assert ica.exclude == [5]
    whole = ica.apply(mne.io.read_raw(source, preload=True)).get_data()
    assert_allclose(data_of(out / "a_clean_raw.fif"), whole, atol=1e-10)
    page = html.unescape((out / "a_report.html").read_text(encoding="utf-8"))
    assert 'Component 5, labelled "Not an artifact", was removed whole' in page


def test_apply_changes_nothing_on_a_bad_table_or_input(done, capsys):
    source, out = done
    edit(out, "\tgood\t", "\tunsure\t")
    before = snapshot(out)
    assert main(["apply", str(out)]) == 1
    assert "row 3" in capsys.readouterr().err
    assert snapshot(out) == before
    edit(out, "unsure", "bad")
    source.write_bytes(source.read_bytes() + b"\0")
    assert "has changed" in apply_study(out).failed[0].message


@pytest.mark.usefixtures("no_report")
def test_a_rerun_keeps_outputs_and_edits(done):
    source, out = done
    edited = edit(out, "\tgood\t", "\tbad\t")
    before = snapshot(out)
    assert "edited table is kept" in clean_study(source, out).outcomes[0].message
    assert (
        "another setting for mode. Use --overwrite"
        in clean_study(source, out, mode="whole").failed[0].message
    )
    assert snapshot(out) == before
    assert "edited-1" in clean_study(source, out, overwrite=True).outcomes[0].message
    assert (out / "a_components.tsv.edited-1").read_bytes() == edited


@pytest.mark.parametrize(
    "lost",
    [
        "clean_raw.fif",
        "ica.fif",
        "components.tsv",
        "classes.tsv",
        "faults.tsv",
        "removal.npz",
    ],
)
@pytest.mark.usefixtures("no_report")
def test_a_rerun_restores_only_what_is_missing(done, lost):
    source, out = done
    before, data = snapshot(out), data_of(out / "a_clean_raw.fif")
    (out / f"a_{lost}").unlink()
    assert not clean_study(source, out).failed
    assert {name for name, at in snapshot(out).items() if at != before[name]} == {
        f"a_{lost}",
        "a_record.json",
    }
    assert_allclose(data_of(out / "a_clean_raw.fif"), data, atol=1e-10)


@pytest.mark.usefixtures("no_report")
def test_never_replaces_an_unrecorded_file_or_an_input(tmp_path):
    source, stranger = (
        save(tmp_path / "a_raw.fif"),
        save(tmp_path / "a_clean_raw.fif", 1),
    )
    before = stranger.read_bytes()
    assert "--overwrite" in clean_study(source, tmp_path).failed[0].message
    with pytest.raises(ValueError, match="would be overwritten"):
        clean_study([source, stranger], tmp_path, overwrite=True)
    assert stranger.read_bytes() == before


@pytest.mark.usefixtures("no_report")
def test_a_full_disk_leaves_no_half_file(tmp_path, monkeypatch):
    source, out = save(tmp_path / "a_raw.fif"), tmp_path / "out"

    def fill(original, stream, length):
        stream.write(original.read(100))
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(_disk, "shutil", type("Full", (), {"copyfileobj": fill}))
        assert "No space" in clean_study(source, out).failed[0].message
    assert {path.name for path in out.iterdir()} == {
        "index.html",
        "methods.txt",
        "study.tsv",
    }
    assert clean_study(source, out).outcomes[0].status == "cleaned"


@pytest.mark.skipif(os.name != "posix", reason="sends signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_resumes_after_a_signal(tmp_path, name):
    inputs, out = (
        [save(tmp_path / f"{each}_raw.fif") for each in "ab"],
        tmp_path / "out",
    )
    command = [sys.executable, "-m", "mne_icaplus", "clean", *inputs, "-o", out]
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while not (out / "a_record.json").exists() and process.poll() is None:
            time.sleep(0.02)
        process.send_signal(getattr(signal, name))
        assert "Traceback" not in process.communicate()[1]
    assert [each.status for each in clean_study(inputs, out).outcomes] == [
        "unchanged",
        "cleaned",
    ]


def test_same_names_corrupt_files_and_markup(tmp_path, capsys):
    folder, out, odd = tmp_path / "in", tmp_path / "in" / "out", "=<img src=x>"
    save(folder / "one" / "a_raw.fif"), save(folder / "two" / "a_raw.fif", 1)
    small_simulation().raw.copy().rename_channels({"Fp1": "<b>$x$ EOG"}).save(
        folder / f"{odd}_raw.fif"
    )
    (folder / "broken.edf").write_bytes(b"no EDF")
    assert main(["clean", str(folder), "-o", str(out), "--n-jobs", "2"]) == 1
    (line,) = (
        each for each in capsys.readouterr().err.splitlines() if "FAILED" in each
    )
    assert "broken.edf: It cannot be read" in line
    assert not np.allclose(
        *(data_of(out / f"a-{each}_clean_raw.fif") for each in ("one", "two"))
    )
    names = [row.split("\t")[0] for row in (out / "study.tsv").read_text().splitlines()]
    assert names[1] == "broken"
    assert f"'{odd}" in names
    for page in (out / "index.html", out / f"{odd}_report.html"):
        text = page.read_text(encoding="utf-8")
        assert odd not in text
        assert "<b>$x" not in text
    assert str(clean_study(folder / "two", out)) == "1 unchanged"


@pytest.mark.usefixtures("no_report")
def test_options_epochs_and_exports(tmp_path, capsys):
    raw, out = small_simulation().raw.copy().set_montage(None), tmp_path / "out"
    raw.save(tmp_path / "a_raw.fif")
    mne.make_fixed_length_epochs(raw, 2).save(tmp_path / "b-epo.fif")
    options = "--method picard_o --fit-param tol=1e-4 --n-components 8"
    options += " --classes eog,line_noise"
    options += (
        " --line-freq 60 --eog fp2 --bads Cz --montage easycap-M1 --export eeglab"
    )
    assert main(["clean", str(tmp_path), "-o", str(out), *options.split()]) == 0
    cleaned = mne.read_epochs(out / "b_clean_epo.fif")
    assert cleaned.info["bads"] == ["Cz"]
    assert cleaned.get_channel_types("Fp2") == ["eog"]
    assert cleaned.get_montage() is not None
    record = json.loads((out / "a_record.json").read_text())
    assert set(record["removed_components"].values()) == {"eog", "line_noise"}
    assert record["convergence"]["tol"] == 1e-4
    again = tmp_path / "again"
    assert not clean_study(
        out / "a_clean_raw.set", again, export=["edf", "brainvision"]
    ).failed
    fif, edf, vhdr = (
        data_of(again / f"a_clean_clean_raw.{each}") for each in ("fif", "edf", "vhdr")
    )
    assert_allclose([edf, vhdr], [fif, fif], atol=1e-8)
    assert main(["clean", str(tmp_path), "-o", str(out), "--fit-param", "tl=1"]) == 2
    assert "Did you mean 'tol'" in capsys.readouterr().err


@pytest.mark.usefixtures("no_report")
def test_doubtful_recordings_come_first(done):
    source, out = done
    clean_study(save(source.with_name("z_raw.fif")), out, fit_params={"max_iter": 2})
    first = (out / "study.tsv").read_text().splitlines()[1]
    assert first.startswith("z\tdoubtful\tThe ICA did not converge")


def test_demo(tmp_path, capsys):
    assert main(["demo", "-o", str(tmp_path)]) == 0
    printed = capsys.readouterr().out
    assert all(
        f"({title_of(name)})" in printed for name in ("eog", "ecg", "line_noise")
    )
    assert "interpolated P3" in printed
    assert (tmp_path / "simulated_before_after.png").exists()
