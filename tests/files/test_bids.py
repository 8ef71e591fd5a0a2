import json
import shutil

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from study_helpers import (
    as_meg,
    blinking,
    contents,
    data_of,
    read,
    read_bids,
    record_of,
    with_triggers,
    write_bids,
)

from mne_icaplus import apply_study, clean_study, hand_over
from mne_icaplus.cli import main
from mne_icaplus.files import export

mne_bids = pytest.importorskip("mne_bids")
pytestmark = pytest.mark.usefixtures("no_report")
NAME = "sub-01/ses-a/eeg/sub-01_ses-a_task-rest"
EVENTS = (
    "onset\tduration\ttrial_type\tvalue\trt\n"
    "1.0\t0.0\tgo\t41\t0.30\n"
    "2.5\t0.5\tstop\t8\tn/a\n"
    "7.0\t0.0\tcue\t200\t1e-1\n"
)


def edit_json(path, **keys):
    path.write_text(json.dumps(json.loads(path.read_bytes()) | keys))


def place(path, space, turn=((1, 0, 0), (0, 1, 0), (0, 0, 1))):
    """Give a dataset electrodes in some coordinate system."""
    for ending in ("electrodes.*", "coordsystem.json"):
        for file in path.directory.glob(f"*_{ending}"):
            file.unlink()
    stem = path.copy().update(task=None, suffix=None, extension=None).basename
    positions = blinking().get_montage().get_positions()["ch_pos"]
    rows = [
        "\t".join([name, *map(str, np.dot(turn, at))]) for name, at in positions.items()
    ]
    table = path.directory / f"{stem}_space-{space}_electrodes.tsv"
    table.write_text("\n".join(["name\tx\ty\tz", *rows, ""]))
    word = {"eeg": "EEG", "ieeg": "iEEG"}[path.datatype]
    system = {f"{word}CoordinateSystem": space, f"{word}CoordinateUnits": "m"}
    (path.directory / f"{stem}_space-{space}_coordsystem.json").write_text(
        json.dumps(system)
    )
    return table


@pytest.fixture
def path(tmp_path):
    raw = with_triggers(blinking()).set_meas_date(10**9)
    raw.set_channel_types({"C3": "emg"})
    raw.info["bads"], raw.info["line_freq"] = ["Cz"], 60
    path = write_bids(tmp_path / "raw[1]", raw.set_montage(None), session="a")
    (path.root / f"{NAME}_events.tsv").write_text(EVENTS)
    edit_json(path.root / f"{NAME}_eeg.json", EEGReference="nose", Manufacturer="Acme")
    (path.root / "task-rest_eeg.json").write_text('{"InstitutionName": "Here"}')
    place(path, "CapTrak")
    return path


def test_the_derivative_keeps_what_the_source_says(path):
    out, before = path.root.parent / "clean", contents(path.root / "sub-01")
    assert str(clean_study(path.root, out, bads="O1", eog="F7")) == "1 cleaned"
    assert contents(path.root / "sub-01") == before
    ica = mne.preprocessing.read_ica(out / f"{NAME}_ica.fif")
    assert not {"C3", "Cz", "O1", "F7"} & set(ica.ch_names)
    assert (out / f"{NAME}_desc-clean_events.tsv").read_text() == EVENTS
    keys = json.loads((out / f"{NAME}_desc-clean_eeg.json").read_bytes())
    expected = {
        "EEGReference": "nose",
        "Manufacturer": "Acme",
        "InstitutionName": "Here",
    }
    assert (
        keys.items()
        >= (expected | {"EOGChannelCount": 1, "EEGChannelCount": 10}).items()
    )
    for file in path.directory.glob("*_space-*"):
        assert (out / file.relative_to(path.root)).read_bytes() == file.read_bytes()
    scans = (out / "sub-01/ses-a/sub-01_ses-a_scans.tsv").read_text()
    assert (
        "eeg/sub-01_ses-a_task-rest_desc-clean_eeg.vhdr\t2001-09-09T01:46:40" in scans
    )
    assert "sub-01" in (out / "participants.tsv").read_text()

    derived = read_bids(path, root=out, description="clean")
    assert derived.info["bads"] == ["Cz", "O1"]
    assert "Fz" in read(out / f"{NAME}_clean_raw.fif").get_montage().ch_names
    assert derived.get_channel_types(["F7", "C3", "STI 014"]) == ["eog", "emg", "stim"]
    assert_array_equal(mne.find_events(derived)[:, 2], range(1, 256))
    assert_allclose(derived.get_data(), data_of(out / f"{NAME}_clean_raw.fif"), 1e-6)
    assert derived.get_data("Fp1").std() < 0.6 * blinking().get_data("Fp1").std()
    done = contents(out)
    again = clean_study(path.root, out, bads="O1", eog="F7")
    assert str(apply_study(out)) == str(again) == "1 unchanged"
    assert contents(out) == done


@pytest.mark.parametrize(
    "part", ["sub-01", "sub-01/ses-a/eeg", f"{NAME}_eeg.vhdr", "**/*.vhdr"]
)
def test_a_part_of_a_dataset_has_its_sidecars(path, tmp_path, part):
    assert str(clean_study(path.root / part, tmp_path / "out")) == "1 cleaned"
    assert (
        "Cz"
        not in mne.preprocessing.read_ica(tmp_path / f"out/{NAME}_ica.fif").ch_names
    )
    assert str(clean_study(path.root, tmp_path / "out")) == "1 unchanged"
    with pytest.raises(ValueError, match="is the BIDS root"):
        clean_study(path.root / part, path.root)


def test_any_changed_sidecar_makes_a_job_stale(path, tmp_path):
    out = tmp_path / "out"
    assert not clean_study(path.root, out).failed
    copies = contents(out / "sub-01")
    for pattern, old, new in (
        ("*_electrodes.tsv", "0.0", "0.1"),
        ("*_coordsystem.json", '"m"', '"cm"'),
        ("*_channels.tsv", "good", "bad"),
        ("*_events.tsv", "41", "42"),
        ("task-rest_eeg.json", "Here", "There"),
        ("*_scans.tsv", "2001", "2002"),
    ):
        (file,) = path.root.rglob(pattern)
        content = file.read_bytes()
        file.write_bytes(content.replace(old.encode(), new.encode(), 1))
        assert pattern.lstrip("*_") in clean_study(path.root, out).failed[0].message
        file.write_bytes(content)
    (path.root / "task-rest_events.json").write_text("{}")
    assert "events.json has changed" in clean_study(path.root, out).failed[0].message
    assert contents(out / "sub-01") == copies
    (path.root / "task-rest_events.json").unlink()
    write_bids(path.root, subject="02")
    assert str(clean_study(path.root, out)) == "1 unchanged, 1 cleaned"


def test_a_pause_that_events_tsv_lacks_is_kept(path, tmp_path):
    with path.fpath.with_suffix(".vmrk").open("a") as markers:
        markers.write("Mk1=New Segment,,1,1,0\nMk2=New Segment,,3201,1,0\n")
        markers.write("Mk3=Stimulus,S  9,4000,1,0\n")
    assert not clean_study(path.root, tmp_path / "out").failed
    marks = read(tmp_path / f"out/{NAME}_clean_raw.fif").annotations
    assert list(marks.description) == ["go", "stop", "cue", "New Segment/"]
    assert marks.onset[-1] == 20


def test_everything_is_cleaned_or_listed(tmp_path, capsys):
    root, out = tmp_path / "raw", tmp_path / "raw" / "derivatives" / "clean"
    write_bids(root, task="noise"), write_bids(root, task="noisevocoded")
    meg = root / "sub-02" / "meg"
    (meg / "sub-02_task-bti_meg").mkdir(parents=True)
    failing = ["sub-02_task-bti_meg", "sub-02_task-a_meg.kdf", "sub-02_task-b_meg.raw"]
    skipped = ["sub-02_task-noise_meg.fif", "sub-02_acq-crosstalk_meg.fif", "stray.edf"]
    for name in (*failing[1:], *skipped, "sub-02_task-a_markers.sqd"):
        (meg / name).touch()
    assert main(["clean", str(root), "-o", str(out)]) == 1
    printed, table = capsys.readouterr(), (out / "study.tsv").read_text()
    assert "2 cleaned, 3 failed, 3 skipped" in printed.out
    assert all(f"{name}: " in printed.err and name in table for name in failing)
    assert all(f"{name}: " in printed.out and name in table for name in skipped)
    assert "no reader for KRISS" in table
    assert "no reader for ITAB" in table
    assert str(clean_study(root, out)) == "2 unchanged, 3 failed, 3 skipped"


def test_bti_goes_to_its_reader(tmp_path, monkeypatch):
    path = write_bids(tmp_path / "raw", as_meg(blinking()), datatype="meg")
    path.fpath.unlink()
    (folder := path.fpath.with_suffix("")).mkdir()
    (folder / "config").touch(), (folder / "c,rfDC").touch()
    (path.root / "sub-01/sub-01_scans.tsv").unlink()
    monkeypatch.setattr(mne.io, "read_raw_bti", lambda **_: as_meg(blinking()))
    assert str(clean_study(path.root, tmp_path / "out")) == "1 cleaned"
    assert read_bids(path, root=tmp_path / "out", description="clean").n_times == 6400


def test_an_int16_fif_is_not_rounded_again(tmp_path):
    path, out = (
        write_bids(tmp_path / "raw", as_meg(blinking()), datatype="meg"),
        tmp_path / "o",
    )
    raw = as_meg(blinking())
    for channel in raw.info["chs"]:
        channel["cal"] = 1e-14
    raw.save(path.fpath, fmt="short", overwrite=True)
    assert not clean_study(path.root, out, mode="whole", classes="muscle").failed
    table = out / "sub-01/meg/sub-01_task-rest_components.tsv"
    table.write_text(table.read_text().replace("\tgood\t", "\tbad\t", 1))
    assert str(apply_study(out)) == "1 applied"
    ica = mne.preprocessing.read_ica(*out.rglob("*_ica.fif"))
    expected = ica.apply(read_bids(path)).get_data()
    assert_allclose(
        read_bids(path, root=out, description="clean").get_data(), expected, 0, 1e-18
    )


@pytest.mark.parametrize("first", ["split-01", "split-1"])
def test_split_recordings_in_and_out(tmp_path, monkeypatch, first):
    raw, out = as_meg(blinking()).set_meas_date(10**9), tmp_path / "out"
    path = write_bids(tmp_path / "raw", raw, datatype="meg")
    whole, save = path.fpath, mne.io.BaseRaw.save
    small = {"split_size": 2**20 + 150_000}
    monkeypatch.setattr(mne.io.BaseRaw, "save", lambda *a, **k: save(*a, **k, **small))
    whole.unlink()
    raw.save(whole, split_naming="bids")
    start = whole.with_name(whole.name.replace("_meg", "_split-01_meg"))
    start = start.rename(start.with_name(start.name.replace("split-01", first)))
    scans = path.root / "sub-01/sub-01_scans.tsv"
    scans.write_text(scans.read_text().replace(whole.name, start.name))
    assert str(clean_study(path.root, out)) == "1 cleaned"
    parts = sorted(out.rglob("*desc-clean*.fif"))
    assert len(parts) > 2
    assert parts[0].name == "sub-01_task-rest_split-01_desc-clean_meg.fif"
    derived = read_bids(mne_bids.get_bids_path_from_fname(parts[0]))
    assert_array_equal(derived.get_data(), data_of(*out.rglob("*_clean_raw.fif")))
    assert (
        read_bids(path, root=out, description="clean", split=None).n_times
        == raw.n_times
    )


@pytest.mark.parametrize(
    ("datatype", "space"), [("eeg", "Other"), ("ieeg", "ACPC"), ("ieeg", "ScanRAS")]
)
def test_positions_in_any_frame(tmp_path, datatype, space):
    raw, out = blinking().set_montage(None), tmp_path / "out"
    raw.set_channel_types(dict.fromkeys(raw.ch_names, datatype.replace("i", "s")))
    path = write_bids(tmp_path / "raw", raw, datatype=datatype)
    place(path, space, turn=np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 1]]))
    assert str(clean_study(path.root, out)) == "1 cleaned"
    if read_bids(path).get_montage() is None:
        pytest.skip(f"this mne-bids does not know {space}")
    ours, theirs = (
        each.get_montage().get_positions()
        for each in (read_bids(path, root=out, description="clean"), read_bids(path))
    )
    assert ours["coord_frame"] == theirs["coord_frame"] != "head"
    assert_array_equal(ours["ch_pos"]["Fz"], theirs["ch_pos"]["Fz"])
    notes = record_of(out, f"sub-01/{datatype}/sub-01_task-rest")["notes"]
    assert any("not in MNE's head frame" in note for note in notes)


def test_epochs_in_a_dataset(tmp_path):
    if not hasattr(mne_bids, "read_epochs_bids"):
        pytest.skip("this mne-bids reads no epochs")
    path, out = write_bids(tmp_path / "raw"), tmp_path / "out"
    for extension in (".vhdr", ".vmrk", ".eeg"):
        path.fpath.with_suffix(extension).unlink()
    epochs = mne.make_fixed_length_epochs(blinking(), 2, preload=True)
    export(epochs, path.fpath.with_suffix(""), "eeglab")
    assert str(clean_study(path.root, out)) == "1 cleaned"
    path.update(root=out, description="clean", extension=".set")
    derived = mne_bids.read_epochs_bids(path, verbose="error")
    fif = mne.read_epochs(*out.rglob("*_epo.fif"))
    assert_allclose(derived.get_data(), fif.get_data(), 1e-6)


def test_two_datasets_do_not_share_a_derivative(path, tmp_path):
    other = shutil.copytree(path.root, tmp_path / "other")
    assert not clean_study(path.root, tmp_path / "out").failed
    (outcome,) = clean_study(other, tmp_path / "out").failed
    assert "The BIDS copy is refused" in outcome.message


def test_hand_over(path, tmp_path, capsys):
    out, new = tmp_path / "out", tmp_path / "new"
    anatomy = path.root / "sub-01/ses-a/anat/sub-01_ses-a_T1w.nii"
    anatomy.parent.mkdir(), anatomy.write_bytes(b"brain")
    room = write_bids(
        path.root, as_meg(blinking()), session="a", task="noise", datatype="meg"
    )
    assert str(clean_study(path.root, out)) == "1 cleaned, 1 skipped"
    assert main(["handover", str(out), str(new)]) == 0
    assert "bids_root = " in capsys.readouterr().out
    assert (new / anatomy.relative_to(path.root)).read_bytes() == b"brain"
    assert_array_equal(read_bids(room, root=new).get_data(), data_of(room.fpath))
    assert (new / f"{NAME}_events.tsv").read_text() == EVENTS
    handed = read_bids(path, root=new)
    assert handed.info["bads"] == ["Cz"]
    assert_allclose(handed.get_data(), data_of(out / f"{NAME}_clean_raw.fif"), 1e-6)

    table = out / f"{NAME}_components.tsv"
    table.write_text(table.read_text().replace("\tgood\t", "\tbad\t", 1))
    with pytest.raises(ValueError, match="apply first"):
        hand_over(out, new)
    apply_study(out)
    assert hand_over(out, new) == [new / f"{NAME}_eeg.vhdr"]
    assert not np.allclose(read_bids(path, root=new).get_data(), handed.get_data())
    for taken in (path.root, out):
        with pytest.raises(FileExistsError, match="not empty"):
            hand_over(out, taken)
