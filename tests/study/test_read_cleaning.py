import pytest
from numpy.testing import assert_allclose, assert_array_equal
from study_helpers import blinking, edit_table, faulty, read, save

from mne_icaplus import apply_study, clean, clean_study, read_cleaning

pytestmark = pytest.mark.usefixtures("no_report")


@pytest.mark.parametrize("mode", ["targeted", "linear", "whole"])
def test_it_cleans_new_data_as_the_original_does_without_the_input(tmp_path, mode):
    source, out, colon = tmp_path / "a_raw.fif", tmp_path / "out", {"Fz": "EEG:Fz"}
    new = blinking(1).crop(5, 7).rename_channels(colon)
    faulty().rename_channels(colon).save(source, fmt="double")
    expected = clean(read(source), mode=mode, repair=True)
    assert not clean_study(source, out, mode=mode, repair=True).failed
    source.unlink()
    stored = read_cleaning(out)
    assert_allclose(
        stored.apply(new).get_data(), expected.apply(new).get_data(), 0, 1e-10
    )
    assert_array_equal(stored.matrix, expected.matrix)
    assert (stored.faults, stored.removed) == (expected.faults, expected.removed)
    assert stored.ica.ch_names == expected.ica.ch_names
    assert stored.labels.labels == expected.labels.labels
    assert_allclose(stored.inst.get_data(), expected.inst.get_data(), 1e-6)


def test_any_output_names_it_and_edits_count_once_applied(tmp_path):
    out, new = tmp_path / "out", blinking(1)
    clean_study([save(tmp_path / f"{name}_raw.fif") for name in ("a", "a_b")], out)
    edit_table(out / "a_b_components.tsv", "\tbad\t", "\tgood\t")
    with pytest.warns(Warning, match="Run mne-icaplus apply"):
        assert read_cleaning(out / "a_b").ica.exclude
    apply_study(out)
    for name in ("a_b", "a_b_record.json", "a_b_clean_raw.fif", "a_b_ica.fif"):
        assert read_cleaning(out / name).ica.exclude == []
    assert_array_equal(read_cleaning(out / "a_b").apply(new).get_data(), new.get_data())
    assert read_cleaning(out / "a").ica.exclude
    with pytest.raises(ValueError, match="holds 2 recordings"):
        read_cleaning(out)
    with pytest.raises(FileNotFoundError, match="is not an output"):
        read_cleaning(tmp_path / "a_raw.fif")
    (out / "a_removal.npz").write_bytes(b"PK\3\4")
    with pytest.raises(ValueError, match="is damaged"):
        read_cleaning(out / "a")
