"""What the user decides takes effect, and the study's files say so."""

import csv

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from study_helpers import (
    blinking,
    data_of,
    edit_table,
    faulty,
    read,
    read_bids,
    record_of,
    row_of,
    save,
    write_bids,
)

from mne_icaplus import apply_study, clean, clean_study, hand_over
from mne_icaplus.cli import main
from mne_icaplus.report import title_of
from mne_icaplus.study import Decisions, Fault, write_index

pytestmark = pytest.mark.usefixtures("no_report")


def methods_of(out):
    return (out / "methods.txt").read_text(encoding="utf-8")


def cleaned(tmp_path, inst, **options):
    path = tmp_path / ("a_raw.fif" if isinstance(inst, mne.io.BaseRaw) else "a-epo.fif")
    inst.save(path, fmt="double")
    assert not clean_study(path, tmp_path / "out", **options).failed
    return tmp_path / "out"


def test_the_methods_follow_the_class_that_the_user_types(tmp_path, raw):
    out = cleaned(tmp_path, raw)
    edit_table(out / "a_components.tsv", "\tecg\n", "\tHeart\n")
    assert str(apply_study(out)) == "1 unchanged"
    assert "removed whole" not in methods_of(out)
    edit_table(out / "a_components.tsv", "Heart", "other")
    write_index(out)
    assert row_of(out)["pending"] == "True"
    assert "Run mne-icaplus apply" in methods_of(out)
    assert str(apply_study(out)) == "1 applied"
    assert "by hand, without a class, were removed whole." in methods_of(out)
    assert "for heartbeat" not in methods_of(out)
    assert "mne-icaplus apply" not in methods_of(out)


def line_amplitude(raw):
    """Return the amplitude at 60 Hz."""
    return np.linalg.norm(raw.get_data() @ np.exp(2j * np.pi * 60 * raw.times))


def test_line_noise_without_a_component_has_an_amount_and_a_switch(tmp_path):
    raw = blinking()
    raw[:] = raw.get_data() + 2e-6 * np.sin(2 * np.pi * 60 * raw.times)
    out = cleaned(tmp_path, raw, n_components=3)
    row = row_of(out)
    assert row["line_noise"] == "0"
    assert float(row["line_noise_power_removed"]) > 0
    assert "although no component was classified as such" in methods_of(out)
    assert "% of the total power" in (out / "index.html").read_text("utf-8")
    assert line_amplitude(read(out / "a_clean_raw.fif")) < 0.2 * line_amplitude(raw)

    title = title_of("line_noise")
    edit_table(out / "a_classes.tsv", f"{title}\tyes", f"{title}\tno")
    assert str(apply_study(out)) == "1 applied"
    assert line_amplitude(read(out / "a_clean_raw.fif")) > 0.95 * line_amplitude(raw)
    row = row_of(out)
    assert (row["line_noise_power_removed"], row["classes_switched"]) == (
        "0",
        "line_noise",
    )
    assert "line noise was switched off by hand" in methods_of(out)
    assert "without a component" not in methods_of(out)


def test_a_switch_takes_its_components_along(tmp_path, raw):
    out = cleaned(tmp_path, raw, classes=["eog", "ecg"])
    labels = record_of(out, "a")["labels"]["labels"]
    eyes = labels.index("eog")
    decisions = Decisions(out / "a_record.json")
    decisions.switch("line_noise", True)
    decisions.switch("eog", False)
    expected = {
        i: name for i, name in enumerate(labels) if name in ("ecg", "line_noise")
    }
    assert decisions.choice.chosen == expected
    assert "line_noise" in expected.values()
    decisions.decide(eyes, "eog")
    assert decisions.choice.chosen[eyes] == "eog"
    decisions.switch("eog", False)
    assert eyes not in decisions.choice.chosen

    edit_table(out / "a_classes.tsv", "yes", "no")
    assert str(apply_study(out)) == "1 applied"
    assert_allclose(data_of(out / "a_clean_raw.fif"), raw.get_data(), 1e-6)
    assert "No artifact was removed." in methods_of(out)


def test_the_repair_is_that_of_clean_and_is_reported(tmp_path):
    out = cleaned(tmp_path, faulty(), repair=True)
    expected = clean(read(tmp_path / "a_raw.fif"), repair=True)
    assert_allclose(data_of(out / "a_clean_raw.fif"), expected.inst.get_data(), 1e-6)
    row = row_of(out)
    assert (row["bad_channels"], row["n_interpolated"]) == ("P7", "1")
    assert 1 / 40 <= float(row["bad_time_share"]) < 4 / 40
    assert "number of channels interpolated throughout was 1" in methods_of(out)
    assert str(apply_study(out)) == "1 unchanged"
    (out / "a_clean_raw.fif").unlink()  # so that the table's faults make it again
    assert str(apply_study(out)) == "1 applied"
    assert_allclose(data_of(out / "a_clean_raw.fif"), expected.inst.get_data(), 0, 1e-8)


def test_without_repair_the_faults_are_only_reported(tmp_path):
    out = cleaned(tmp_path, faulty())
    result = read(out / "a_clean_raw.fif")
    assert (result.info["bads"], len(result.annotations)) == ([], 0)
    assert (row_of(out)["bad_channels"], row_of(out)["n_interpolated"]) == ("P7", "0")
    assert "neither interpolated nor marked" in methods_of(out)


def test_the_user_adds_and_overrules_faults(tmp_path):
    raw = faulty().crop(2).set_meas_date(10**9)  # its first sample is not at 0 s
    out = cleaned(tmp_path, raw, repair=True)
    table, before = out / "a_faults.tsv", read(out / "a_clean_raw.fif")
    edit_table(table, "P7\tn/a\tn/a\tbad", "P7\tn/a\tn/a\tgood")
    with table.open("a") as stream:
        stream.write("c3\nall\t5\t1.5\nO1\t30\t2\tbad\tI heard a door\n")
    assert main(["apply", str(out)]) == 0
    after = read(out / "a_clean_raw.fif")
    mark, found = after.annotations
    assert found == before.annotations[0]
    assert (mark["onset"] - after.first_time, mark["duration"]) == (5, 1.5)
    assert after.get_data("P7", 0, 800).std() > 3 * before.get_data("P7", 0, 800).std()
    told = " ".join(record_of(out, "a")["notes"])
    assert "interpolated C3" in told
    assert "interpolated P7" not in told

    def change(name, start, stop):
        pair = [each.get_data(name, tmin=start, tmax=stop) for each in (before, after)]
        return np.std(pair[0] - pair[1]) / np.std(pair[0])

    assert change("C3", 8, 16) > 0.2
    assert change("O1", 30, 32) > 0.2 > change("O1", 8, 16)
    assert row_of(out)["bad_channels"] == "C3"
    assert "channels or segments were edited by hand" in methods_of(out)
    assert str(apply_study(out)) == "1 unchanged"

    edit_table(table, "\tbad\t", "\tgood\t")
    assert str(apply_study(out)) == "1 applied"
    assert list(read(out / "a_clean_raw.fif").annotations.description) == ["BAD_manual"]

    edited = table.read_bytes()
    clean_study(tmp_path / "a_raw.fif", out, overwrite=True)
    assert (out / "a_faults.tsv.edited-1").read_bytes() == edited


def test_a_channel_that_the_user_calls_good_keeps_its_signal_but_not_its_blinks(
    tmp_path,
):
    raw = blinking()
    blinks = raw.get_data("Fp1")[0]
    noise = np.random.default_rng(0).normal(0, 1e-4, raw.n_times)
    raw.apply_function(lambda signal: signal + noise, picks=["Fp1"])
    out = cleaned(tmp_path, raw, repair=True)
    edit_table(out / "a_faults.tsv", "Fp1\tn/a\tn/a\tbad", "Fp1\tn/a\tn/a\tgood")
    assert str(apply_study(out)) == "1 applied"
    left = read(out / "a_clean_raw.fif").get_data("Fp1")[0] - noise
    assert left.std() < 0.6 * blinks.std()


def test_an_epoch_that_the_user_marks_is_dropped(tmp_path):
    epochs = mne.make_fixed_length_epochs(blinking(), 2, preload=True)
    out = cleaned(tmp_path, epochs, repair=True)
    decisions = Decisions(out / "a_record.json")
    decisions.add_fault(Fault("", 6, 2))
    for path, content in decisions.edited().items():
        path.write_bytes(content)
    assert str(apply_study(out)) == "1 applied"
    log = mne.read_epochs(out / "a_clean_epo.fif").drop_log
    assert {i: why for i, why in enumerate(log) if why} == {3: ("BAD_manual",)}
    assert row_of(out)["n_epochs_dropped"] == "1"


def test_bids_carries_the_faults(tmp_path):
    raw, out = faulty().set_montage(None), tmp_path / "out"
    raw.annotations.append([1, 30], 0, "go")
    raw.annotations.append(35, 1, "BAD_cough")
    raw.info["bads"] = ["O2"]
    path = write_bids(tmp_path / "raw", raw)
    assert not clean_study(path.root, out, repair=True).failed
    hand_over(out, tmp_path / "new")
    fif = read(*out.rglob("*_clean_raw.fif"))
    for root, description in ((out, "clean"), (tmp_path / "new", None)):
        derived = read_bids(path, root=root, description=description)
        assert derived.info["bads"] == []
        assert_array_equal(derived.annotations.description, fif.annotations.description)
        assert_allclose(derived.annotations.onset, fif.annotations.onset, atol=1e-4)
        assert len(derived.annotations) > 3
        with next(root.rglob("*_channels.tsv")).open(encoding="utf-8") as stream:
            rows = {row["name"]: row for row in csv.DictReader(stream, delimiter="\t")}
        for name in ("P7", "O2"):
            assert rows[name]["status_description"].endswith("; interpolated")


def test_a_mostly_unusable_recording_comes_first(tmp_path):
    raw, out = blinking(), tmp_path / "out"
    raw[:, 2000:] = 0
    raw.save(tmp_path / "z_raw.fif")
    save(tmp_path / "a_raw.fif")
    assert not clean_study(tmp_path, out, fit_params={"max_iter": 2}).failed
    row = row_of(out)
    assert (row["recording"], row["status"]) == ("z", "unusable")
    assert row["doubts"].startswith("The recording is mostly unusable")


def test_the_table_says_how_much_went_in_each_condition(tmp_path):
    raw = blinking()
    level = raw.get_data("Fp1")[0].reshape(40, -1).std(axis=1)
    order = np.argsort(level[1:-1]) + 1.2
    raw.annotations.append(order[:8], 0, "calm")
    raw.annotations.append(order[-5:], 0, "restless")
    out = cleaned(tmp_path, raw)
    row, events = row_of(out), mne.events_from_annotations(raw)
    before, after = (
        mne.Epochs(each, *events, tmin=-0.2, tmax=0.8, baseline=None)
        for each in (raw, read(out / "a_clean_raw.fif"))
    )
    shares = []
    for name, count in (("calm", 8), ("restless", 5)):
        held = before[name].get_data()
        taken = held - after[name].get_data()
        shares.append(taken.var(axis=2).sum() / held.var(axis=2).sum())
        assert int(row[f"n_trials_in_{name}"]) == count
        assert float(row[f"power_removed_in_{name}"]) == pytest.approx(
            shares[-1], abs=1e-3
        )
    assert shares[1] > 3 * shares[0]


def test_mne_draws_a_saved_ica_whose_positions_came_from_the_names(tmp_path):
    out = cleaned(tmp_path, blinking().set_montage(None))
    ica = mne.preprocessing.read_ica(out / "a_ica.fif")
    assert ica.plot_components([0], show=False).axes[0].images
    assert read(out / "a_clean_raw.fif").get_montage() is None
