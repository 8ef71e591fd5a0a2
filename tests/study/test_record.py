import json
import shutil
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT
from numpy.testing import assert_array_equal
from study_helpers import contents, record_of, save

from mne_icaplus import ComponentLabels, apply_study, clean_study
from mne_icaplus._base import Array
from mne_icaplus.report import title_of
from mne_icaplus.study import _record, _run, _stored

pytestmark = pytest.mark.usefixtures("no_report")


def keep_everything(out):
    table = out / "a_components.tsv"
    table.write_text(table.read_text().replace("\tbad\t", "\tgood\t"))


def test_a_study_of_format_1_counts_as_done(tmp_path):
    shutil.copytree(ROOT / "tests" / "format_1", tmp_path, dirs_exist_ok=True)
    source, stored = tmp_path / "a_raw.fif", record_of(tmp_path, "a")
    save(tmp_path / "a_clean_raw.fif")  # stands for what that release made
    theirs = (tmp_path / "a_clean_raw.fif").read_bytes()
    assert "Restored" in clean_study(source, tmp_path).outcomes[0].message
    assert (tmp_path / "a_clean_raw.fif").read_bytes() == theirs
    assert record_of(tmp_path, "a")["removed_power"] == stored["removed_power"]
    assert (
        str(clean_study(source, tmp_path))
        == str(apply_study(tmp_path))
        == "1 unchanged"
    )


def test_doubts_are_stored_told_and_refreshed(tmp_path, monkeypatch):
    def doubting(function, **doubts):
        return lambda *args, **options: [
            replace(each, doubts=doubts) for each in function(*args, **options)
        ]

    first = doubting(_run.fit_and_remove, eog="Left.", brain="Close.")
    monkeypatch.setattr(_run, "fit_and_remove", first)
    monkeypatch.setattr(
        _stored, "remove_components", doubting(_stored.remove_components, ecg="Left.")
    )
    source, out = save(tmp_path / "a_raw.fif"), tmp_path / "out"
    for _ in range(2):
        message = clean_study(source, out).outcomes[0].message
        assert f"doubts in its report: Eyes, {title_of('brain')}." in message
    assert record_of(out, "a")["doubts"] == {"eog": "Left.", "brain": "Close."}
    keep_everything(out)
    assert "doubts in its report: Heart." in apply_study(out).outcomes[0].message
    assert record_of(out, "a")["doubts"] == {"ecg": "Left."}


@dataclass(eq=False)
class LaterLabels(ComponentLabels):
    chances: Array | None = None
    lines: tuple[float, ...] = ()
    reasons_by_index: dict[int, str] = field(default_factory=dict)
    unknown_to_the_record: int = 7


def test_any_field_of_the_labels_comes_back(monkeypatch):
    monkeypatch.setattr(_record, "ComponentLabels", LaterLabels)
    values = np.array([0.5, np.nan])
    labels = LaterLabels(
        ["eog", "other"],
        {"eog": values},
        {},
        ["", ""],
        chances=values,
        lines=(16.7, 50.0),
        reasons_by_index={1: "x"},
    )
    record = json.loads(
        _record.record_bytes({"labels": _record.describe_labels(labels)})
    )
    del record["labels"]["unknown_to_the_record"]
    back = _record.labels_of(record)
    assert_array_equal([back.chances, back.scores["eog"]], [values, values])
    assert (back.lines, back.reasons_by_index) == ((16.7, 50.0), {1: "x"})
    assert back.unknown_to_the_record == 7


@pytest.mark.parametrize(
    "locked", ["components.tsv", "ica.fif", "report.html", "record.json"]
)
def test_a_locked_file_leaves_everything_as_it_was(tmp_path, monkeypatch, locked):
    """Windows lets nobody replace or delete a file that a spreadsheet has open."""
    source, out = save(tmp_path / "a_raw.fif"), tmp_path / "out"
    clean_study(source, out, export="edf")
    before = {path: each for path, each in contents(out).items() if "a_" in path.name}

    def guarded(function):
        def call(*paths, **options):
            if paths[-1].name == f"a_{locked}":
                raise PermissionError(13, "Permission denied")
            return function(*paths, **options)

        return call

    with monkeypatch.context() as patch:
        for name in ("replace", "unlink"):
            patch.setattr(Path, name, guarded(getattr(Path, name)))
        (outcome,) = clean_study(source, out, overwrite=True, n_components=5).failed
    assert outcome.message.startswith(f"a_{locked} is locked")
    assert {p: each for p, each in contents(out).items() if "a_" in p.name} == before
    assert str(clean_study(source, out, export="edf")) == "1 unchanged"
    assert str(clean_study(source, out, overwrite=True, n_components=5)) == "1 cleaned"
    assert not list(out.glob("*.edf"))  # it held the earlier cleaning
