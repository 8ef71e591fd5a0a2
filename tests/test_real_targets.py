"""The targets on real recordings from many labs, with model-labelled events."""

import mne
import pytest
from helpers import classes_of, real, require_recordings
from proving_ground import real as catalogue

from mne_icaplus import ICA, classify_components, clean


def load(name):
    require_recordings()
    return catalogue.load(name)


@pytest.mark.parametrize(
    ("name", "evident"),
    [
        ("faces/s01/32ch", ["ecg"]),
        ("meg/sample/meg", ["ecg", "eog"]),
        ("meg/sample/mag-projected", ["ecg"]),
        ("infants/68/usual", ["ecg"]),
        ("infants/81/given", ["ecg"]),
        ("children/v3p/bipolar", ["eog"]),
        ("field/2/given", ["eog"]),
        ("movement/sample/usual", ["ecg", "eog"]),
        ("eegmmidb/S003/19ch", ["ecg", "eog"]),
        ("ssvep/5/epochs", ["ecg"]),
    ],
)
@pytest.mark.filterwarnings("ignore:.*samples are too few for")
def test_evident_heartbeats_and_blinks_are_removed_and_no_second_grows(name, evident):
    case = load(name)
    assert case.evident == evident
    scores = case.score(clean(case.inst, verbose="error").inst)
    for measure in ("loudest", *(f"{kind} left" for kind in evident)):
        assert scores[measure] <= case.limits[measure], measure


@pytest.mark.parametrize("subject", [1, 3, 5])
def test_bursts_on_a_few_electrodes_do_not_spread(subject):
    raw = real("field", subject).filter(1, None)
    output = clean(raw, verbose="error").inst
    before, after = (
        each.get_data(stop=300 * 128).reshape(14, -1, 128).var(axis=2).sum(axis=0)
        for each in (raw, output)
    )
    assert (after <= 1.5**2 * before).all()


@pytest.mark.parametrize("subject", [1, 3, 7])
def test_eyes_are_found_with_eog_channels_in_the_fit(subject):
    raw = real("eegmmidb", subject).pick(["Fp1", "Fp2", "F7", "C3", "Cz", "C4"])
    raw.filter(1, None).set_channel_types(dict.fromkeys(["Fp1", "Fp2", "F7"], "eog"))
    with mne.utils.use_log_level("error"):
        ica = ICA(6, method="picard_h2").fit(raw, picks="all")
        labels = classify_components(ica, raw)
    assert "eog" in classes_of(labels)
    assert list(labels.labels).count("muscle") < 3
