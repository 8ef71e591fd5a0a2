"""Tables give back what was written, and damaged files are noticed."""

from dataclasses import astuple

import mne
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from study_helpers import blinking, data_of, edit_table, faulty, read, save

from mne_icaplus import apply_study, clean, clean_study, read_cleaning
from mne_icaplus.study import Exclusions, Fault
from mne_icaplus.study._decisions import FaultsTable, faults_table
from mne_icaplus.study._sheet import Sheet, tsv_bytes

pytestmark = pytest.mark.usefixtures("no_report")
NAMES = st.text("Cc3'\"=-+ ,;#|*al/n’µ", min_size=1, max_size=5).filter(str.strip)
REASONS = st.text("ab\"'=@#,; \t\né", max_size=8).map(
    lambda text: " ".join(text.split())
)


@settings(max_examples=300, deadline=None, derandomize=True)
@given(st.dictionaries(NAMES, REASONS, min_size=1, max_size=4))
@example({"C3": "", "C3'": '"', "all": "=1", "n/a": "b"})
@example({'"': "'"})
def test_names_and_reasons_come_back_as_written(tmp_path_factory, reasons):
    folder = tmp_path_factory.mktemp("tables")
    faults = [
        Fault(name, None, None, reason or "x") for name, reason in reasons.items()
    ]
    faults.append(Fault("", 1.0, 1.0, "last"))
    (path := folder / "faults.tsv").write_bytes(faults_table([], faults, reasons))
    recording = {"ch_names": list(reasons), "sfreq": 100, "n_samples": 1000}
    found = {
        astuple(r.fault)[:4] for r in FaultsTable(path, recording, [], []).fault_rows
    }
    assert found == {astuple(each)[:4] for each in faults}

    exclusions = Exclusions(folder, reasons)
    for name, reason in reasons.items():
        exclusions.add(name, reason or "x")
    exclusions.path.write_bytes(bytes(exclusions))
    assert Exclusions(folder, reasons).rules == {
        k: v or "x" for k, v in reasons.items()
    }

    # Every other table is written and read by these two.
    path.write_bytes(
        tsv_bytes([("name", "n", "reason"), *((k, 1, v) for k, v in reasons.items())])
    )
    sheet = Sheet(path, ("name", "reason"))
    assert {
        sheet.text(r, "name"): sheet.text(r, "reason") for r in sheet.rows
    } == reasons


@pytest.fixture
def out(tmp_path):
    faulty().rename_channels({"P7": "C3'"}).save(tmp_path / "a_raw.fif", fmt="double")
    assert not clean_study(tmp_path, tmp_path / "out", repair=True).failed
    return tmp_path / "out"


def add_rows(out, *rows):
    with (out / "a_faults.tsv").open("a") as stream:
        stream.writelines(f"{row}\n" for row in rows)
    return apply_study(out).outcomes[0]


def test_a_table_is_taken_at_its_word(out):
    assert "C3'" in (out / "a_faults.tsv").read_text()
    assert add_rows(out).status == "unchanged"
    assert "good changes nothing" in add_rows(out, "C4\t\t\tgood").message
    assert add_rows(out, 'all\t2\t1\tbad\t"', "all\t30\t1\tbad\tx").status == "applied"
    assert {2, 30} <= set(read(out / "a_clean_raw.fif").annotations.onset)
    assert "cut at the end, at 40 s" in add_rows(out, "all\t38\t9\tbad").message
    assert "runs past the end, at 40 s" in add_rows(out, "all\t5\t500\tbad").message


def test_an_overruled_channel_can_be_bad_for_a_time(out):
    edit_table(out / "a_faults.tsv", "C3'\tn/a\tn/a\tbad", "C3'\tn/a\tn/a\tgood")
    assert add_rows(out, "C3'\t5\t10\tbad").status == "applied"
    cleaned = read(out / "a_clean_raw.fif")
    assert cleaned.get_data("C3'", tmin=6, tmax=14).std() < 5e-5
    assert cleaned.get_data("C3'", tmin=25).std() > 1.8e-4


def test_the_inputs_own_bad_channel_is_listed_and_can_be_overruled(tmp_path):
    raw, out = blinking(), tmp_path / "out"
    raw.info["bads"] = ["P7"]
    raw._data[raw.ch_names.index("P7")] += 1e-4 * np.sin(raw.times * 130)
    raw.save(tmp_path / "a_raw.fif")
    clean_study(tmp_path, out, repair=True)
    assert read(out / "a_clean_raw.fif").get_data("P7").std() < 4e-5
    edit_table(out / "a_faults.tsv", "P7\tn/a\tn/a\tbad", "P7\tn/a\tn/a\tgood")
    assert add_rows(out).status == "applied"
    cleaned = read(out / "a_clean_raw.fif")
    assert cleaned.info["bads"] == []
    assert cleaned.get_data("P7").std() > 6e-5


@pytest.mark.parametrize("name", ["a_clean_raw.fif", "a_ica.fif", "a_removal.npz"])
def test_a_file_cut_in_half_is_named_and_restored(tmp_path, name):
    source, out = save(tmp_path / "a_raw.fif"), tmp_path / "out"
    clean_study(source, out)
    before, whole = data_of(out / "a_clean_raw.fif"), (out / name).read_bytes()
    (out / name).write_bytes(whole[: len(whole) // 2])
    with pytest.raises(ValueError, match=f"{name} is damaged.*clean command again"):
        read_cleaning(out / "a")
    assert "Already done" not in clean_study(source, out).outcomes[0].message
    assert_allclose(read_cleaning(out / "a").inst.get_data(), before, atol=1e-10)


@pytest.mark.skipif(not hasattr(mne, "HEDAnnotations"), reason="an older MNE")
def test_hed_annotations_take_a_bad_segment():
    pytest.importorskip("hed")
    raw = faulty().set_annotations(
        mne.HEDAnnotations([1], [0], ["go"], ["Sensory-event"])
    )
    marks = clean(raw, repair=True).inst.annotations
    assert_array_equal([text[:3] for text in marks.description[:2]], ["go", "BAD"])
