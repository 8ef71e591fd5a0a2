import struct
from datetime import datetime, timedelta, timezone

import mne
import numpy as np
import pytest
from helpers import data_path
from numpy.testing import assert_allclose, assert_array_equal
from study_helpers import (
    blinking,
    data_of,
    read,
    record_of,
    with_channel,
    with_triggers,
)

from mne_icaplus import apply_study, clean_study
from mne_icaplus.cli import main
from mne_icaplus.files import (
    EXPORTS,
    ExportError,
    _export,
    export,
    export_limitations,
    make_storable,
    save_fif,
)

pytestmark = pytest.mark.usefixtures("no_report")
ALL = list(EXPORTS)


def exported(raw, folder, name):
    notes = export(raw, folder / "a", name)
    return read(folder / f"a{EXPORTS[name].extensions[0]}"), " ".join(notes)


def run(raw, folder, **options):
    raw.save(folder / "a_raw.fif", verbose="error")
    return clean_study(folder / "a_raw.fif", folder / "out", **options).outcomes[0]


def events_of(raw, name="STI 014"):
    events = mne.find_events(raw, name, shortest_event=1, verbose="error")
    return events - [raw.first_samp, 0, 0]


def test_triggers_keep_their_codes_in_every_format(tmp_path):
    raw = with_triggers(blinking())
    assert run(raw, tmp_path, export=ALL).status == "cleaned"
    for extension in ("fif", "edf", "vhdr", "set"):
        back = read(tmp_path / "out" / f"a_clean_raw.{extension}")
        assert_array_equal(events_of(back), events_of(raw))


@pytest.mark.parametrize(
    ("name", "codes", "is_held"),
    [
        ("edf", [1, 40_000, 65_535], True),
        ("edf", [1, 40_000, 2**16 + 9], False),
        ("brainvision", [1, 2**24 - 1], True),
        ("brainvision", [1, 2**24 + 1], False),
        ("eeglab", range(65_235, 65_535), True),
    ],
)
def test_large_codes_are_held_or_refused(tmp_path, name, codes, is_held):
    raw = with_triggers(blinking(), codes)
    if is_held:
        assert_array_equal(events_of(exported(raw, tmp_path, name)[0])[:, 2], codes)
    else:
        with pytest.raises(ExportError, match="codes of STI 014"):
            export(raw, tmp_path / "a", name)
        assert not list(tmp_path.iterdir())


def test_fif_keeps_scaled_triggers_large_codes_and_a_clock(tmp_path):
    raw = with_triggers(blinking(), [*range(1, 256), 2**24 + 1])
    raw.info["chs"][-1]["cal"] = 1e-6  # as after reading EEGLAB
    clock = 1.7e9 + raw.times
    make_storable(with_channel(raw, "time", "misc", clock), [])
    save_fif(raw, tmp_path / "a_raw.fif")
    back = read(tmp_path / "a_raw.fif")
    assert_array_equal(events_of(back), events_of(raw))
    assert_array_equal(back.get_data("time")[0], clock)


def test_meg_is_refused_as_edf_and_the_fif_stays(tmp_path):
    source = data_path("meg/MQKIT_125_2sec.con")
    options = {"export": ["edf", "brainvision"], "n_components": 5}
    (outcome,) = clean_study(source, tmp_path, **options).failed
    assert "edf is refused: EDF has no way to describe MEG" in outcome.message
    assert not list(tmp_path.glob("*.edf"))
    fif, vhdr = (data_of(*tmp_path.glob(f"*_raw.{each}")) for each in ("fif", "vhdr"))
    assert_allclose(vhdr, fif, rtol=1e-6)


def test_offsets_cost_the_edf_nothing_and_drifts_are_told(tmp_path):
    raw = blinking()
    offsets = np.linspace(-0.05, 0.05, len(raw.ch_names))[:, None]
    raw.apply_function(lambda data: data + offsets, channel_wise=False)
    assert_allclose(
        exported(raw, tmp_path, "edf")[0].get_data(), raw.get_data(), 0, 1e-8
    )
    raw.apply_function(lambda row: row + 0.02 * (raw.times > 20.5), picks="Cz")
    assert "by up to 0.15 µV in Cz" in exported(raw, tmp_path, "edf")[1]
    raw.apply_function(lambda row: row + 0.5 * (raw.times > 20.5), picks="Cz")
    with pytest.raises(ExportError, match=r"too coarse.* in Cz"):
        export(raw, tmp_path / "a", "edf")


@pytest.mark.parametrize(
    ("name", "values", "reason"),
    [("A name of 17 signs", 0.5, "16 characters"), ("pupil", np.nan, "NaN")],
)
def test_a_refused_export_loses_nothing_else(tmp_path, capsys, name, values, reason):
    raw, out = blinking(), tmp_path / "out"
    with_channel(raw, name, "misc", np.where(raw.times < 3, values, 0.25))
    outcome = run(raw, tmp_path, export=ALL)
    assert outcome.status == "failed"
    assert reason in outcome.message
    assert not list(out.glob("*.edf"))
    for extension in ("fif", "vhdr", "set"):
        back = read(out / f"a_clean_raw.{extension}")
        assert_allclose(back.get_data(name), raw.get_data(name))
    assert main(["clean", outcome.input, "-o", str(out), "--export", *ALL]) == 1
    assert reason in capsys.readouterr().err
    table = out / "a_components.tsv"
    table.write_text(table.read_text().replace("\tbad\t", "\tgood\t"))
    assert str(apply_study(out)) == "1 applied"
    assert sum(reason in note for note in record_of(out, "a")["notes"]) == 1


def test_an_export_that_differs_is_never_kept(tmp_path, monkeypatch):
    def write_wrongly(raw, path):
        return EDF.write(raw.copy().apply_function(lambda row: 1.1 * row), path)

    EDF = EXPORTS["edf"]
    wrong = _export.Format("EDF", (".edf",), "edfio", write_wrongly)
    assert run(blinking(), tmp_path, export="edf").status == "cleaned"
    monkeypatch.setitem(EXPORTS, "edf", wrong)
    table = tmp_path / "out" / "a_components.tsv"
    table.write_text(table.read_text().replace("\tbad\t", "\tgood\t"))
    assert "refused" in apply_study(tmp_path / "out").failed[0].message
    assert not list(tmp_path.rglob("*.edf"))  # the earlier one has other data


def test_the_warnings_of_readers_and_writers_are_passed_on(tmp_path, monkeypatch):
    def write_and_warn(raw, path):
        mne.utils.warn("Mind the gap.")
        return EDF.write(raw, path)

    EDF, source = EXPORTS["edf"], tmp_path / "a.edf"
    export(blinking(), tmp_path / "a", "edf")
    source.write_bytes(source.read_bytes()[:-5000])
    monkeypatch.setitem(
        EXPORTS, "edf", _export.Format("EDF", (".edf",), "edfio", write_and_warn)
    )
    assert not clean_study(source, tmp_path / "out", export="edf").failed
    notes = " ".join(record_of(tmp_path / "out", "a")["notes"])
    assert "does not match the file size" in notes
    assert "On writing EDF: Mind the gap." in notes


def test_what_a_format_lacks_is_told():
    raw = with_triggers(blinking()).set_annotations(mne.Annotations(1, 1, "BAD_move"))
    raw.info["bads"] = ["Cz"]
    notes = " ".join(export_limitations(raw, "brainvision"))
    assert all(each in notes for each in ("(Cz)", "types", "Comment/BAD_move"))
    assert export_limitations(blinking(), "edf") == []


@pytest.mark.parametrize("year", [2065, 1900])
def test_a_date_beyond_fif(tmp_path, year):
    date, out = datetime(year, 3, 4, 5, 6, 7, tzinfo=timezone.utc), tmp_path / "out"
    raw = blinking().set_meas_date(date).set_annotations(mne.Annotations(2, 1, "cue"))
    export(raw, tmp_path / "a", "brainvision")
    assert not clean_study(
        tmp_path / "a.vhdr", out, export=["edf", "brainvision"]
    ).failed
    back = read(out / "a_clean_raw.fif")
    assert back.info["meas_date"] is None
    assert back.annotations.onset[-1] == 2
    assert f"{year}-03-04 05:06:07" in " ".join(record_of(out, "a")["notes"])
    assert read(out / "a_clean_raw.vhdr").info["meas_date"] == date
    assert (read(out / "a_clean_raw.edf").info["meas_date"] == date) == (year == 2065)


def test_names_and_annotations_beyond_ascii(tmp_path):
    raw, out = (
        blinking().rename_channels({"Cz": "Réf", "C3": "Ref", "C4": "左"}),
        tmp_path / "o",
    )
    export(
        raw.set_annotations(mne.Annotations(1, 0, "α 睁眼")),
        tmp_path / "a",
        "brainvision",
    )
    assert not clean_study(tmp_path / "a.vhdr", out, bads="Réf").failed
    back = read(out / "a_clean_raw.fif")
    assert back.ch_names[5:8] == ["Ref", "Ref_", "u5de6"]
    assert back.info["bads"] == ["Ref_"]
    assert back.annotations.description[-1] == "Comment/α 睁眼"
    assert "Réf is now Ref_" in " ".join(record_of(out, "a")["notes"])


def test_a_colon_in_a_name_survives_apply(tmp_path):
    raw, out = blinking().rename_channels({"Cz": "EEG:Cz"}), tmp_path / "out"
    assert run(raw, tmp_path).status == "cleaned"
    table = out / "a_components.tsv"
    table.write_text(table.read_text().replace("\tgood\t", "\tbad\t", 1))
    assert str(apply_study(out)) == "1 applied"
    assert read(out / "a_clean_raw.fif").ch_names == raw.ch_names


@pytest.mark.parametrize("name", ["a.set", "b.SET", "epochs.fif"])
def test_epochs_under_any_name(tmp_path, name):
    raw, out = with_triggers(blinking()), tmp_path / "out"
    events = mne.make_fixed_length_events(raw, start=1, duration=2)
    events[::2, 2] = 7
    epochs = mne.Epochs(
        raw, events, {"a;b:c": 1, "S  7": 7}, -0.25, 1.5, None, preload=True
    )
    if name.endswith(".fif"):
        make_storable(epochs, [])
        epochs.save(tmp_path / name, verbose="error")
    else:
        export(epochs, tmp_path / "written", "eeglab")
        (tmp_path / "written.set").rename(tmp_path / name)
    (outcome,) = clean_study(tmp_path / name, out, export=["eeglab", "edf"]).failed
    assert outcome.message.startswith(
        "The export to edf is refused: The format cannot store epochs"
    )
    fif = mne.read_epochs(*out.glob("*_epo.fif"))
    back = mne.read_epochs_eeglab(*out.glob("*_epo.set"), verbose="error")
    assert len(fif["S  7"]) == len(back["S  7"]) == len(epochs["S  7"])
    assert "a,b:c" in fif.event_id
    assert fif.tmin == back.tmin == -0.25
    assert_allclose(back.get_data(copy=True), fif.get_data(copy=True), 1e-6)
    assert fif.get_data("Fp1").std() < 0.6 * epochs.get_data("Fp1").std()


def test_egi_is_read_and_nwb_is_explained(tmp_path):
    data, folder = 1e6 * blinking().get_data(), tmp_path / "in"
    header = struct.pack(
        ">i6hi5hih",
        4,
        2020,
        1,
        2,
        3,
        4,
        5,
        0,
        160,
        len(data),
        1,
        0,
        0,
        data.shape[1],
        0,
    )
    folder.mkdir()
    (folder / "a.egi").write_bytes(header + data.T.astype(">f4").tobytes())
    (folder / "b.nwb").write_bytes(b"\x89HDF")
    study = clean_study(folder, tmp_path / "out")
    assert str(study) == "1 cleaned, 1 skipped"
    assert data_of(tmp_path / "out" / "a_clean_raw.fif").shape == data.shape
    (outcome,) = clean_study(folder / "b.nwb", tmp_path / "out").failed
    assert "Convert it" in outcome.message
    assert outcome.message == study.skipped[0].message


def random_recording(rng):
    sfreq = float(
        rng.choice([100, 128, 250, 250.5, 256.41, 600.614990234375, 1000, 2048])
    )
    n_times = int(rng.integers(2 * sfreq, 6 * sfreq))
    scales = {
        "eeg": 2e-5,
        "eog": 1e-4,
        "ecg": 1e-3,
        "seeg": 2e-4,
        "resp": 2,
        "misc": 300,
    }
    scales |= {"mag": 1e-13, "grad": 1e-11} if rng.random() < 0.2 else {}
    kinds = ["eeg", *rng.choice(list(scales), rng.integers(2, 8))]
    longest = 30 if rng.random() < 0.2 else 14
    letters = list("abXYZ019 -_.,/+#()'")
    names = [
        f"{index}{''.join(rng.choice(letters, rng.integers(longest)))}x"
        for index in range(len(kinds))
    ]
    sizes = np.array([scales[kind] for kind in kinds])[:, None]
    data = sizes * (
        rng.standard_normal((len(kinds), n_times)) + rng.normal(0, 30, sizes.shape)
    )
    info = mne.create_info(names, sfreq, [str(kind) for kind in kinds])
    raw = mne.io.RawArray(data, info, int(rng.choice([0, 12345])), verbose="error")
    with_triggers(raw, rng.integers(1, rng.choice([256, 2**16]), 8))
    if rng.random() < 0.8:
        start = datetime(1970, 1, 1, tzinfo=timezone.utc)
        raw.set_meas_date(start + timedelta(seconds=int(rng.uniform(-2e9, 4e9))))
    texts = ["BAD_blink", "Stimulus/S  1", "a, b", "left/hit", "12", "x:y", "é", "β on"]
    starts = np.sort(rng.choice(n_times - 60, rng.integers(0, 9), replace=False))
    lengths, texts = rng.integers(0, 50, len(starts)), rng.choice(texts, len(starts))
    return raw.set_annotations(mne.Annotations(starts / sfreq, lengths / sfreq, texts))


@pytest.mark.parametrize("seed", range(25))
@pytest.mark.parametrize("name", ["fif", *ALL])
def test_what_goes_in_comes_out(tmp_path, name, seed):
    raw = random_recording(np.random.default_rng(seed))
    sfreq, types = raw.info["sfreq"], raw.get_channel_types()
    if name == "edf" and (
        {"mag", "grad"} & set(types) or max(map(len, raw.ch_names)) > 16
    ):
        with pytest.raises(ExportError, match=r"MEG|16 characters"):
            export(raw, tmp_path / "a", name)
        return
    if name == "fif":
        notes = " ".join(save_fif(raw, tmp_path / "a_raw.fif"))
        back = read(tmp_path / "a_raw.fif")
        assert back.get_channel_types() == types
    else:
        back, notes = exported(raw, tmp_path, name)
    assert back.ch_names == raw.ch_names
    assert back.info["sfreq"] == pytest.approx(sfreq, rel=1e-7)
    assert back.n_times == raw.n_times or "BAD_ACQ_SKIP" in notes
    assert_array_equal(events_of(back), events_of(raw))
    errors = np.abs(back.get_data(stop=raw.n_times) - raw.get_data()).max(axis=1)
    assert (errors < 1e-3 * raw.get_data().std(axis=1)).all()

    added = ("BAD_ACQ_SKIP", "New Segment/")
    marks = (
        back.annotations[[text not in added for text in back.annotations.description]]
        if len(back.annotations)
        else back.annotations
    )
    texts = [text.removeprefix("Comment/") for text in marks.description]
    assert texts == list(raw.annotations.description)
    ours, theirs = raw.annotations.onset - raw.first_time, marks.onset - back.first_time
    assert_allclose(theirs, ours, atol=0.1 / sfreq)
    assert_allclose(marks.duration, raw.annotations.duration, atol=0.1 / sfreq)

    if (
        (date := raw.info["meas_date"])
        and name != "eeglab"
        and "without the date" not in notes
    ):
        shift = (back.info["meas_date"] - date).total_seconds()
        assert abs(shift + back.first_time - raw.first_time) < 1
