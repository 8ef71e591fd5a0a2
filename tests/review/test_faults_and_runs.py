"""Faults, joined runs and modes: the traces are what Apply then writes."""

import mne
import numpy as np
import pytest
from helpers import CAP, data_path, small_simulation
from numpy.testing import assert_allclose
from review_client import Client, copy_of_faulty_study
from studies import component_of, data_of, serving
from study_helpers import with_channel

from mne_icaplus import clean_study


def assert_apply_writes_the_traces(client, out, name="a"):
    shown = client.traces(rows=list(range(len(CAP))), duration=40, width=4000)
    assert not client.apply()["failures"]
    paths = out.parent / f"{name}_raw.fif", out / f"{name}_clean_raw.fif"
    change = 1e6 * np.subtract(*map(data_of, paths))[: len(CAP)]
    assert_allclose(np.subtract(shown["before"], shown["after"]), change, atol=0.05)
    return change


def test_faults_are_overruled_added_and_dropped(tmp_path_factory):
    out = copy_of_faulty_study(tmp_path_factory)
    with serving(out) as url:
        client = Client(url)
        (found,) = (f for f in client.get("state")["faults"] if f["onset"] is None)
        assert (found["channel"], found["is_found"]) == ("P8", True)
        noisy = client.traces(rows=[CAP.index("P8")])
        assert np.std(noisy["after"]) < 0.3 * np.std(noisy["before"])

        client.post("set_fault", fault=found["id"], is_bad=False)
        client.post("add_fault", channel="C3", onset=20, duration=2)
        client.post("add_fault", channel="", onset=30, duration=1.5)
        added = client.post("add_fault", channel="O1")["faults"][-1]
        assert (added["channel"], added["is_found"]) == ("O1", False)
        state = client.post("drop_fault", fault=added["id"])
        assert state["pending"]
        assert "O1" not in [each["channel"] for each in state["faults"]]
        for wrong in (
            {"channel": "X9"},
            {"channel": ""},
            {"channel": "", "onset": 50, "duration": 1},
            {"channel": "", "onset": 5, "duration": -1},
        ):
            assert "cannot be added" in client.post("add_fault", 400, **wrong)["error"]

        change = assert_apply_writes_the_traces(client, out)
    assert change[CAP.index("P8")].std() < 0.5 * np.std(noisy["before"])
    notes = mne.io.read_raw(out / "a_clean_raw.fif").annotations
    assert (30, 1.5) in zip(notes.onset, notes.duration, strict=True)


def test_averages_leave_out_the_trials_that_a_person_marks(tmp_path_factory):
    with serving(copy_of_faulty_study(tmp_path_factory)) as url:
        client = Client(url)
        assert client.plot("overview")["references"] == ["ECG"]
        (ecg,) = client.traces(references=True)["references"]
        assert 0.5 < np.ptp(ecg["values"]) / ecg["spacing"] < 2

        def counts():
            found = client.plot("averages", channel="Cz")["conditions"]
            return {each["name"]: each["n_trials"] for each in found}

        before = counts()
        client.post("add_fault", channel="", onset=30.2, duration=0.2)
        assert counts() == {**before, "left": before["left"] - 1}
        assert "no channel" in client.plot("averages", 400, channel="X9")["error"]


@pytest.mark.parametrize("mode", ["targeted", "linear"])
def test_joined_runs_have_one_review(tmp_path, mode, no_report):
    raw, out = small_simulation().raw, tmp_path / "out"
    raw.save(tmp_path / "a_raw.fif", fmt="double")
    reverse = mne.io.RawArray(raw.get_data()[:, ::-1] * 0.7, raw.info)
    reverse.save(tmp_path / "b_raw.fif", fmt="double")
    assert not clean_study(tmp_path, out, join_runs=True, mode=mode).failed
    with serving(out) as url:
        first, second = Client(url, "a"), Client(url, "b")
        assert [run["name"] for run in second.get("state")["runs"]] == ["a", "b"]
        assert second.get("state")["mode"] == mode
        second.post("decide", component=7, label="other")
        second.post("reviewed", reviewed=True)
        state = first.get("state")
        assert (state["chosen"]["7"], state["reviewed"]) == ("other", True)
        assert_apply_writes_the_traces(second, out, "b")
        assert not first.get("state")["pending"]

        eyes = component_of(out, "eog")
        assert first.plot("shares")["taken"][eyes] > 0.5
        first.post("decide", component=eyes, label=None)
        assert first.plot("shares")["taken"][eyes] < 0.05
        assert not second.post("undo")["pending"]
        first.post("add_fault", channel="O1")
        assert second.get("state")["pending"]
        assert not second.post("undo")["pending"]


def test_line_noise_without_a_component_has_an_amount_and_a_switch(tmp_path):
    raw, out = small_simulation(("blinks",)).raw.copy(), tmp_path / "out"
    phases = np.random.default_rng(0).uniform(0, 7, (len(CAP), 1))
    raw[:] = raw.get_data() + 4e-6 * np.sin(2 * np.pi * 60 * raw.times + phases)
    raw.save(tmp_path / "a_raw.fif", fmt="double")
    assert not clean_study(tmp_path, out, n_components=3).failed

    def fall_at_60_hz():
        overview = client.plot("overview")
        return -np.diff(overview["spectra"], axis=0)[
            0, overview["frequencies"].index(60)
        ]

    with serving(out) as url:
        client = Client(url)
        state = client.get("state")
        assert "line_noise" not in state["chosen"].values()
        assert state["switches"]["line_noise"]
        assert state["amounts"]["line_noise"] > 0
        assert "directly from the channels, without a component" in (
            out / "a_report.html"
        ).read_text("utf-8")
        assert fall_at_60_hz() > 10
        client.post("switch", name="line_noise", on=False)
        assert abs(fall_at_60_hz()) < 0.5
        assert_apply_writes_the_traces(client, out)
        assert not client.get("state")["amounts"].get("line_noise")


def test_dropped_epochs_keep_their_place_and_the_output_is_read_or_made(tmp_path):
    raw, out = small_simulation().raw, tmp_path / "out"
    mne.make_fixed_length_epochs(raw, 4).save(tmp_path / "a-epo.fif", fmt="double")
    assert not clean_study(tmp_path, out, repair=True).failed

    def change():
        with serving(out) as url:
            shown = Client(url).traces(duration=40, width=4000)
        return np.subtract(shown["before"], shown["after"]).reshape(10, -1)

    with serving(out) as url:
        client = Client(url)
        client.post("add_fault", channel="", onset=0, duration=40)
        # MNE has no use for empty Epochs, so all stay, and a doubt says that they are bad.
        assert "dropped" not in str(client.traces(duration=40)["marks"])
        shown = client.traces(duration=40, width=4000)
        assert not client.apply()["failures"]
        given, kept = (
            mne.read_epochs(path).get_data(0, units="uV")
            for path in (tmp_path / "a-epo.fif", out / "a_clean_epo.fif")
        )
        assert len(kept) == 10
        difference = np.subtract(shown["before"], shown["after"])
        assert_allclose(difference.ravel(), (given - kept).ravel(), atol=0.05)
        assert "every epoch" in str(client.get("state")["doubts"]).lower()
        client.post("undo")
        client.post("add_fault", channel="", onset=9, duration=1)
        assert client.traces(duration=40)["marks"][10:] == [[8, 4, "BAD: dropped"]]
        assert client.plot("detail", index=0)["image"]["n_rows"] == 9
        assert client.apply()["applied"] == 1
    written = mne.read_epochs(out / "a_clean_epo.fif")
    assert 2 not in written.selection
    from_the_file = change()
    assert (np.ptp(from_the_file, axis=1) < 0.01).tolist() == [
        i == 2 for i in range(10)
    ]
    (out / "a_clean_epo.fif").write_bytes(b"damaged")
    assert_allclose(change(), from_the_file, atol=0.05)


def test_the_averages_are_mnes_and_offer_triggers_too(tmp_path, no_report):
    raw, out = small_simulation().raw.copy(), tmp_path / "out"
    raw.set_eeg_reference(projection=True)
    raw.set_annotations(mne.Annotations([3, 9, 17], 0, "note"))
    with_channel(raw, "STI", "stim", 5 * (np.arange(raw.n_times) % 480 == 200))
    raw.save(tmp_path / "a_raw.fif", fmt="double")
    epochs = mne.Epochs(
        raw, mne.find_events(raw), tmax=0.8, baseline=(0.3, 0.5), proj=False
    )
    epochs.save(tmp_path / "b-epo.fif", fmt="double")
    assert not clean_study(tmp_path, out).failed
    with serving(out) as url:
        continuous, epoched = (
            Client(url, name).plot("averages", channel="Fp1")["conditions"]
            for name in "ab"
        )
    assert [each["name"] for each in continuous] == ["note", "5"]
    expected = epochs.average().apply_proj().get_data("Fp1", units="uV")[0]
    assert_allclose(epoched[0]["mean"][0], expected, atol=0.05)


def test_a_kept_heart_component_is_kept_beside_another(tmp_path, no_report):
    assert not clean_study(data_path("eegmmidb/S001R03.edf"), tmp_path).failed
    with serving(tmp_path) as url:
        client = Client(url, "S001R03")
        chosen = client.get("state")["chosen"]
        first = next(int(index) for index in chosen if chosen[index] == "ecg")
        other = next(index for index in range(10, 64) if str(index) not in chosen)
        assert client.plot("shares")["taken"][first] > 0.2
        client.post("decide", component=other, label="ecg")
        client.post("decide", component=first, label=None)
        assert client.plot("shares")["taken"][first] < 0.02
