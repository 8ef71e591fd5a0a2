import csv

import pytest
from studies import MARKUP, ODD, copy_of_study, edit_record, record_of

from mne_icaplus import METHODS, __version__, apply_study, clean_study
from mne_icaplus.study import write_index


@pytest.fixture
def out(tmp_path_factory):
    return copy_of_study(tmp_path_factory)


def rows_of(out):
    write_index(out, [])
    with (out / "study.tsv").open(encoding="utf-8") as stream:
        return list(csv.DictReader(stream, delimiter="\t"))


def methods_of(out):
    write_index(out, [])
    return (out / "methods.txt").read_text(encoding="utf-8")


def test_the_table_has_amounts_by_class_and_the_doubts(out):
    edit_record(out, "a", doubts={"eog": f"{MARKUP}.", "fit": "Short."})
    first, second = rows_of(out)
    record = record_of(out)
    assert (first["recording"], second["recording"]) == ("a", f"'{ODD}")
    assert (first["status"], second["status"]) == ("doubtful", "cleaned")
    assert (first["doubt_topics"], first["doubts"]) == ("fit eog", f"Short. {MARKUP}.")
    for name in ("eog", "ecg", "line_noise"):
        assert int(first[name]) == [*record["removed_components"].values()].count(name)
        assert float(first[f"{name}_power_removed"]) == pytest.approx(
            record["removed_power"][name], abs=1e-4
        )
    assert MARKUP not in (out / "index.html").read_text(encoding="utf-8")


def test_a_record_without_doubts_is_judged_by_its_amounts(out):
    power = {**record_of(out)["removed_power"], "total": 0.9}
    edit_record(out, "a", doubts=None, removed_power=power, unfinished=True)
    doubts = rows_of(out)[0]["doubts"]
    assert doubts.startswith("Applying the decisions was interrupted")
    assert "90% of the power" in doubts


def test_failures_stay_listed_while_their_input_exists(out):
    broken = out.parent / "=broken.edf"
    broken.write_bytes(b"no EDF")
    assert clean_study(broken, out).failed
    (out / "damaged_record.json").write_text('{"format_version": 1}')
    apply_study(out)
    failed = [row["recording"] for row in rows_of(out) if row["status"] == "failed"]
    assert failed == ["'=broken", "damaged"]
    broken.unlink()
    assert rows_of(out)[0]["recording"] == "damaged"


def test_the_methods_tell_what_was_done(out):
    text = methods_of(out)
    assert f"from 2 recordings with mne_icaplus {__version__}" in text
    assert "(Ablin et al., 2018; method picard_h2)" in text
    assert "Gramfort A (2018). Faster independent" in text
    assert not any(word in text for word in ("reviewed", "overruled", "Hyvärinen"))

    changed = {"method": "fastica", "mode": "whole", "fit_params": {"tol": 0.01}}
    settings, removed = (
        record_of(out)["parameters"],
        record_of(out)["removed_components"],
    )
    removed.popitem()
    edit_record(out, "a", parameters=settings | changed, removed_components=removed)
    (own,) = (part for part in methods_of(out).split("\n\n") if "fastica" in part)
    for words in ("1 recording ", "removed whole", "tol = 0.01", "for 1 component."):
        assert words in own


def test_the_methods_say_how_each_fit_was_filtered_and_stopped(out):
    ended = record_of(out)["convergence"] | {
        "criterion": "identified",
        "n_identified": 7,
    }
    edit_record(out, "a", is_fit_filtered=True, convergence=ended)
    edit_record(out, ODD, is_fit_filtered=False)
    text = methods_of(out)
    assert "was high-pass filtered at 1 Hz in 1 of the 2 recordings." in text
    assert "was not high-pass filtered in 1 of the 2 recordings, because" in text
    assert "applied in 1 of the 2 recordings only to the 7 components" in text
    edit_record(out, ODD, is_fit_filtered=None)
    assert "did not record whether the copy was high-pass filtered" in methods_of(out)


def test_the_index_says_what_each_amount_is(out):
    power = {**record_of(out)["removed_power"], "eog": 0.83}
    edit_record(
        out, "a", removed_components={"0": "eog", "5": "eog"}, removed_power=power
    )
    write_index(out)
    page = " ".join((out / "index.html").read_text("utf-8").split())
    assert "2 components <small>83% of their power</small>" in page
    assert (
        '<a href="./%3D%26amp%3B%231%20100%25_report.html">=&amp;amp;#1 100%</a>'
        in page
    )


def test_what_was_left_uncleaned_is_reported(out):
    for name, seconds in (("a", 3.0), (ODD, 0.0)):
        edit_record(out, name, uncleaned_seconds=seconds)
    assert "For 1.5 (0 to 3.0) s the data were left uncleaned" in methods_of(out)
    assert {row["uncleaned_seconds"] for row in rows_of(out)} == {"3.0", "0.0"}


def test_every_method_has_its_citation(out):
    settings = record_of(out)["parameters"]
    (out / f"{ODD}_record.json").unlink()
    for method in (*METHODS, "fastica", "infomax", "picard"):
        edit_record(out, "a", parameters={**settings, "method": method})
        references = methods_of(out).partition("References")[2]
        assert references.count("\n\n") >= 2, method
