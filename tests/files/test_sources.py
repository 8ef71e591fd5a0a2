import os
from pathlib import Path

import mne
import pytest
from numpy.testing import assert_array_equal
from study_helpers import (
    blinking,
    contents,
    data_of,
    read,
    record_of,
    save,
    with_channel,
)

from mne_icaplus import apply_study, clean_study
from mne_icaplus.cli import main
from mne_icaplus.files import export, find_sources

pytestmark = pytest.mark.usefixtures("no_report")


def found(folder, *inputs):
    sources, skipped = find_sources([folder / each for each in inputs], folder / "out")
    return [each.path.name for each in sources], [each.name for each in skipped]


def touch(folder, names):
    for name in names.split():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()


def test_patterns(tmp_path):
    touch(tmp_path, "s-1.edf s-2.edf s-[1].edf s-1.json d[x]/s-3.edf d[x]/e/s-4.edf")
    assert found(tmp_path, "s-?.*")[0] == ["s-1.edf", "s-2.edf"]
    assert found(tmp_path, "s-[1].edf")[0] == ["s-[1].edf"]
    assert found(tmp_path, "s-[2-9].edf", "s-2.edf")[0] == ["s-2.edf"]
    assert found(tmp_path, "d[x]/*.edf")[0] == ["s-3.edf"]
    assert found(tmp_path, "d*/**/*.edf")[0] == ["s-4.edf", "s-3.edf"]
    (outcome,) = clean_study(tmp_path / "*.bdf", tmp_path / "out").failed
    assert "none matches" in outcome.message


def test_a_pattern_does_not_take_its_own_outputs(tmp_path, monkeypatch):
    save(tmp_path / "a_raw.fif")
    monkeypatch.chdir(tmp_path)
    assert main(["clean", "**/*.fif", "-o", "out"]) == 0
    assert str(clean_study("**/*.fif", "out")) == "1 unchanged"
    assert str(clean_study(".", "elsewhere")) == "1 cleaned, 1 skipped"


def test_the_files_of_one_recording_count_once(tmp_path):
    export(blinking(), tmp_path / "a", "brainvision")
    touch(
        tmp_path,
        "b.set b.fdt c.EEG c.21E d/config d/c,rfDC e.mat f.xdf g-ica.fif notes.txt",
    )
    assert found(tmp_path, ".") == (
        ["a.vhdr", "b.set", "c.EEG", "d"],
        ["e.mat", "f.xdf"],
    )
    assert found(tmp_path, "a.eeg", "a.vhdr", "a.vmrk", "b.*")[0] == ["a.vhdr", "b.set"]


def test_split_fif_is_known_by_its_links(tmp_path):
    save(tmp_path / "long.fif", split_size=2**20 + 150_000)
    parts = sorted(path.name for path in tmp_path.glob("long*"))
    assert len(parts) > 2
    (
        save(tmp_path / "rec.fif"),
        save(tmp_path / "rec-2.fif"),
        save(tmp_path / "rec-1.fif"),
    )
    assert found(tmp_path, ".")[0] == ["long.fif", "rec-1.fif", "rec-2.fif", "rec.fif"]
    assert found(tmp_path, "long-2.fif")[0] == ["long.fif"]
    assert (
        str(clean_study([tmp_path / p for p in parts], tmp_path / "out")) == "1 cleaned"
    )
    assert read(tmp_path / "out" / "long_clean_raw.fif").n_times == blinking().n_times


def test_bti_is_read_from_its_folder(tmp_path, monkeypatch):
    touch(tmp_path, "in/run/config in/run/c,rfDC in/run/hs_file")
    calls = []
    monkeypatch.setattr(
        mne.io, "read_raw_bti", lambda *paths: calls.append(paths) or blinking()
    )
    assert str(clean_study(tmp_path / "in", tmp_path / "out")) == "1 cleaned"
    assert [path.name for path in calls[0]] == ["c,rfDC", "config", "hs_file"]


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_an_input_under_another_path_is_not_overwritten(tmp_path, link):
    """A link is on Linux what a name in another case is on macOS and Windows."""
    inputs = [save(tmp_path / "a_raw.fif"), save(tmp_path / "A_CLEAN.fif", 1)]
    (tmp_path / "out").mkdir()
    link(inputs[1], tmp_path / "out" / "a_clean_raw.fif")
    before = contents(tmp_path)
    with pytest.raises(ValueError, match=r"A_CLEAN\.fif would be overwritten"):
        clean_study(inputs, tmp_path / "out", overwrite=True)
    assert contents(tmp_path) == before


def test_picks_leave_the_rest_as_it_was(tmp_path):
    raw = blinking()
    with_channel(raw, "EOG left", "eeg", raw.get_data("Fp1")[0])
    with_channel(raw, "depth", "seeg", raw.get_data("Fp2")[0] * 0.5)
    raw.info["bads"] = ["Cz"]
    raw.save(source := tmp_path / "a_raw.fif")
    named = ["fp1", "Fp2", "F7", "F8", "Fz", "Cz", "O1", "O2"]
    for picks, kept in ((["EEG"], [6, 12, 13]), (named, [5, 6, 7, 8, 9, 12, 13])):
        out = tmp_path / picks[0]
        assert main(["clean", str(source), "-o", str(out), "--picks", *picks]) == 0
        assert record_of(out, "a")["parameters"]["picks"] == picks
        cleaned = data_of(out / "a_clean_raw.fif")
        assert_array_equal(cleaned[kept], data_of(source)[kept])
        assert cleaned[0].std() < 0.6 * raw.get_data()[0].std()
    assert "another setting for picks" in clean_study(source, out).failed[0].message
    assert (
        "types eeg, eog, seeg"
        in clean_study(source, tmp_path / "o", picks="meg").failed[0].message
    )
    assert (
        "no channel 'egg'"
        in clean_study(source, tmp_path / "o", picks="egg").failed[0].message
    )


def test_a_changed_montage_or_marker_file_is_noticed(tmp_path):
    export(blinking(), tmp_path / "a", "brainvision")
    header, markers, out = (
        tmp_path / "a.vhdr",
        tmp_path / "other.vmrk",
        tmp_path / "out",
    )
    Path(tmp_path / "a.vmrk").rename(markers)
    header.write_bytes(header.read_bytes().replace(b"a.vmrk", b"other.vmrk"))
    places = blinking().get_montage().get_positions()["ch_pos"]
    montage = tmp_path / "cap.sfp"
    montage.write_text("".join(f"{n} {x} {y} {z}\n" for n, (x, y, z) in places.items()))
    assert not clean_study(header, out, montage=str(montage)).failed
    (out / "a_report.html").unlink()
    for file in (markers, montage):
        content = file.read_bytes()
        file.write_bytes(content + b"\n")
        assert file.name in apply_study(out).failed[0].message
        file.write_bytes(content)
