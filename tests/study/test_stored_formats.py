"""The stored files of every format give the output in their ``expected.npz``."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from study_helpers import edit_table, read, record_of
from write_expected_outputs import INPUT, TESTS, copy_format, samples, stored_cleaning

from mne_icaplus import apply_study, clean_study
from mne_icaplus.study._record import FORMAT_VERSION, read_record

pytestmark = [
    pytest.mark.usefixtures("no_report"),
    pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1)),
]


def expected(version):
    with np.load(TESTS / f"format_{version}" / "expected.npz") as arrays:
        return dict(arrays)


def assert_output(raw, values):
    assert_allclose(samples(raw), values, rtol=0, atol=2e-9)  # 0.002 µV


def test_read_cleaning_gives_the_stored_output(tmp_path, version):
    cleaning, stored = stored_cleaning(version, tmp_path), expected(version)
    assert list(cleaning.labels.labels) == stored["labels"].tolist()
    assert cleaning.ica.exclude == stored["exclude"].tolist()
    cleaned, raw = cleaning.apply(read(INPUT)), read(INPUT)
    assert_output(cleaned, stored["applied"])
    assert cleaned.get_data()[0].std() < 0.6 * raw.get_data()[0].std()


def test_a_component_removed_whole_is_as_mne_removes_it(tmp_path, version):
    copy_format(version, tmp_path)
    edit_table(tmp_path / "a_components.tsv", "\teog\n", "\tother\n")
    assert str(apply_study(tmp_path)) == "1 applied"
    assert_output(read(tmp_path / "a_clean_raw.fif"), expected(version)["whole"])


def test_apply_gives_the_stored_output_and_upgrades_the_record(tmp_path, version):
    copy_format(version, tmp_path)
    path = tmp_path / "a_record.json"
    record = read_record(path)
    assert record["format_version"] == version
    assert (record["doubts"] is None) == (version == 1)
    assert str(apply_study(tmp_path)) == "1 applied"
    cleaned = read(tmp_path / "a_clean_raw.fif")
    # Applying fits the models again, so format 3's own models are not what it gives.
    refitted = expected(version if version < 3 else FORMAT_VERSION)["applied"]
    assert_output(cleaned, refitted)
    assert cleaned.get_data()[0].std() < 0.6 * read(INPUT).get_data()[0].std()
    record = record_of(tmp_path, "a")
    assert record["format_version"] == FORMAT_VERSION
    assert isinstance(record["doubts"], dict)
    assert str(apply_study(tmp_path)) == "1 unchanged"
    assert all((tmp_path / name).exists() for name in ("a_faults.tsv", "a_classes.tsv"))
    methods = (tmp_path / "methods.txt").read_text("utf-8")
    assert ("After the fit, bad segments" in methods) == (version < 3)
    assert ("The copy was not high-pass filtered" in methods) == (version != 2)
    assert ("from a probability of 0.5" in methods) == (version > 1)
    path.write_text(json.dumps(record | {"format_version": 99}))
    assert "Upgrade" in apply_study(tmp_path).failed[0].message


def test_unedited_tables_do_not_count_as_edited(tmp_path, version):
    copy_format(version, tmp_path)
    assert (
        str(clean_study(tmp_path / INPUT.name, tmp_path, overwrite=True)) == "1 cleaned"
    )
    assert not list(tmp_path.glob("*.edited-*"))
