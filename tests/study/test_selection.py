"""A study's quality, groups and exclusions, and what the methods text says of them."""

import csv
import shutil

import pytest
from study_helpers import blinking, contents, record_of

from mne_icaplus import apply_study, clean_study, read_cleaning, summarize_study
from mne_icaplus.cli import main


@pytest.fixture(scope="module")
def cleaned(tmp_path_factory):
    folder = tmp_path_factory.mktemp("group")
    for index in range(6):
        raw = blinking()
        if index > 2:
            raw.annotations.append(0, 2 * index, "BAD_talk")
        raw.save(folder / f"p{index}_raw.fif")
    with pytest.MonkeyPatch.context() as patch:  # no test here reads the reports
        patch.setattr("mne_icaplus.study._outputs.write_report", lambda *_: None)
        assert not clean_study(folder, folder / "out", repair=True).failed
    return folder / "out"


@pytest.fixture
def out(cleaned, tmp_path):
    return shutil.copytree(cleaned, tmp_path / "out")


def rows_of(path):
    return list(csv.DictReader(path.read_text("utf-8").splitlines(), delimiter="\t"))


def excluded(out):
    rows = rows_of(out / "study.tsv")
    return {
        r["recording"]: r["exclusion_reason"] for r in rows if r["excluded"] == "True"
    }


def test_the_table_and_the_record_hold_the_quality(out):
    (row,) = (r for r in rows_of(out / "study.tsv") if r["recording"] == "p5")
    cleaning = read_cleaning(out / "p5")
    assert float(row["usable_share"]) == pytest.approx(0.75, abs=0.001)
    assert float(row["removed_delta"]) == pytest.approx(
        cleaning.quality["removed_delta"], abs=1e-3
    )
    assert cleaning.rank == record_of(out, "p5")["rank"] == {"eeg": 12}
    assert (row["heart_rate"], row["ecg_power_removed"]) == ("n/a", "0")
    methods = (out / "methods.txt").read_text("utf-8")
    assert "were not filtered or resampled" in methods
    assert "from a probability of 0.5" in methods
    assert "if it" not in methods
    assert "was not high-pass filtered, because the data had no slow drift" in methods
    assert "0.0 (0.0" not in methods


def test_exclusions_by_hand_and_by_limit_are_stated_and_last(out, capsys):
    rules = [
        "--exclude",
        "usable_share < 78%",
        "",
        "--exclude",
        "p0",
        '=she "slept" <b>',
    ]
    assert main(["summarize", str(out), *rules]) == 0
    assert "p5 is excluded: usable_share < 0.78" in capsys.readouterr().out
    apply_study(out)
    assert excluded(out) == {"p0": '\'=she "slept" <b>', "p5": "usable_share < 0.78"}
    methods = (out / "methods.txt").read_text("utf-8")
    assert "Of the 6 recordings, 2 were excluded" in methods
    assert '1 by hand: =she "slept" <b>' in methods
    assert "slept&#34; &lt;b&gt;" in (out / "index.html").read_text("utf-8")
    summarize_study(out, include=["p0"])
    assert list(excluded(out)) == ["p5"]


def test_groups_are_compared_without_the_excluded(out, tmp_path):
    lines = (f"p{i};{'patient' if i > 2 else 'control'}\n" for i in range(6))
    (table := tmp_path / "people.csv").write_text(
        "ID;Diagnosis\n" + "".join(lines).replace("5;p", "5;P")
    )
    summarize_study(out, groups="Diagnosis", table=table, exclude={"p0": "asleep"})
    rows = [
        r for r in rows_of(out / "comparison.tsv") if r["measure"] == "usable_share"
    ]
    assert [(r["group"], r["n"]) for r in rows] == [("control", "2"), ("patient", "3")]
    assert [float(r["median"]) for r in rows] == pytest.approx([1, 0.8], abs=0.001)
    assert "patient: 0.8 (n = 3)" in (out / "quality.svg").read_text("utf-8")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"exclude": {"p9": "gone"}}, "neither a recording of this study"),
        ({"exclude": {"p1": " "}}, "Give a reason"),
        ({"exclude": {"usable < 1": ""}}, "no measure 'usable'"),
        ({"exclude": {"usable_share < 80": ""}}, "Write 0.8 or 80%"),
        ({"include": ["p1"]}, "no rule 'p1'"),
        ({"exclude": {"p1": "ill"}, "groups": "sex"}, "Give one with --table"),
    ],
)
def test_a_wrong_rule_changes_nothing(out, options, message):
    before = contents(out)
    with pytest.raises((ValueError, FileNotFoundError), match=message):
        summarize_study(out, **options)
    assert contents(out) == before
