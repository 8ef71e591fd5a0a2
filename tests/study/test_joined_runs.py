import shutil
from pathlib import Path

import mne
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from study_helpers import (
    blinking,
    contents,
    data_of,
    edit_table,
    read,
    row_of,
    write_bids,
)

from mne_icaplus import apply_study, clean_runs, clean_study, hand_over
from mne_icaplus.cli import main
from mne_icaplus.files import Source
from mne_icaplus.study import Decisions
from mne_icaplus.study._inputs import runs_by_participant

pytestmark = pytest.mark.usefixtures("no_report")
NAMES = ("p1_run-2", "p1_run-10")


@pytest.mark.parametrize(
    "people",
    [
        "S001R03 S001R04, S002R03",
        "p1_run2 p1_run10, p2_run2",
        "x_Block_1 x_Block_2",
        "ann/rest ann/task, bob/rest",
        "sub-ann_rest sub-ann_task, sub-bob_rest",
        "sub-1_ses-pre_run-1 sub-1_ses-pre_run-2, sub-1_ses-post_run-1",
        "ann_run1 ann_run2, bob_run1 bob_run2",
        "001, 002",
        "Subject00_1, Subject01_1",
        "volunteer1, volunteer2",
        "r01, r02",
        "part1, part2",
    ],
)
def test_whose_runs_they_are_outside_bids(people):
    expected = [each.split() for each in people.split(",")]
    sources = {n: Source(Path(f"/{n}.edf")) for each in expected for n in each[::-1]}
    assert runs_by_participant(sources) == expected


def halves():
    return blinking().crop(0, 20), blinking().crop(20)


@pytest.fixture
def out(tmp_path):
    for name, raw in zip(NAMES, halves(), strict=True):
        raw.save(tmp_path / f"{name}_raw.fif", fmt="double")
    assert (
        main(["clean", str(tmp_path), "-o", str(tmp_path / "out"), "--join-runs"]) == 0
    )
    return tmp_path / "out"


def test_one_fit_and_one_decision_for_all_runs(out):
    runs = [read(out.parent / f"{name}_raw.fif") for name in NAMES]
    for name, expected in zip(NAMES, clean_runs(runs), strict=True):
        assert_allclose(
            data_of(out / f"{name}_clean_raw.fif"), expected.inst.get_data(), 1e-6
        )
    fits = [mne.preprocessing.read_ica(out / f"{name}_ica.fif") for name in NAMES]
    assert_array_equal(fits[0].unmixing_matrix_, fits[1].unmixing_matrix_)
    (table,) = out.glob("*_components.tsv")
    assert str(clean_study(out.parent, out, join_runs=True)) == "2 unchanged"

    edit_table(table, "\tbad\t", "\tgood\t")
    decisions = Decisions(out / f"{NAMES[1]}_record.json")
    decisions.mark_reviewed(True)
    table.write_bytes(decisions.edited()[table])
    assert str(apply_study(out)) == "2 applied"
    for index, raw in enumerate(halves()):
        assert_allclose(
            data_of(out / f"{NAMES[index]}_clean_raw.fif"), raw.get_data(), 1e-6
        )
        row = row_of(out, index)
        assert (row["reviewed"], row["joined_runs"]) == ("True", "|".join(NAMES))
    assert "(2 recordings in 1 fit)" in (out / "methods.txt").read_text("utf-8")


def test_a_run_never_follows_the_table_of_another_fit(out):
    before = contents(out)
    third = shutil.copy(
        out.parent / f"{NAMES[0]}_raw.fif", out.parent / "p1_run-1_raw.fif"
    )
    study = clean_study(out.parent, out, join_runs=True)
    assert all("another set of runs" in each.message for each in study.outcomes)
    assert all(path.read_bytes() == before[path] for path in out.glob("p1_*"))
    third.unlink()
    assert not clean_study(
        out.parent / f"{NAMES[0]}_raw.fif", out, overwrite=True
    ).failed
    (failure,) = apply_study(out).failed
    assert failure.name == NAMES[1]
    assert f"shares its fit with {NAMES[0]}" in failure.message


def test_a_rerun_restores_one_runs_files(out):
    before = data_of(lost := out / f"{NAMES[1]}_clean_raw.fif")
    lost.unlink()
    assert str(clean_study(out.parent, out, join_runs=True)) == "1 unchanged, 1 cleaned"
    assert_allclose(data_of(lost), before, 0, 1e-8)


def test_in_bids_they_are_those_of_a_session(tmp_path):
    root, out = tmp_path / "raw", tmp_path / "out"
    first, second = (raw.set_montage(None) for raw in halves())
    second.info["bads"] = ["Cz"]
    write_bids(root, first, session="a", task="nback2")
    write_bids(root, second, session="a", task="rest")
    write_bids(root, first, session="b")
    study = clean_study(root, out, join_runs=True, picks="eeg")
    assert str(study) == "3 cleaned"
    assert ["One fit for" in each.message for each in study.outcomes] == [
        True,
        True,
        False,
    ]
    assert len(list(out.rglob("*_components.tsv"))) == 2
    assert read(next(out.rglob("*ses-a_task-rest_clean_raw.fif"))).info["bads"] == [
        "Cz"
    ]
    assert len(hand_over(out, tmp_path / "new")) == 3
