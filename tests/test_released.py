"""A program written against a release keeps working."""

import json

import pytest
import released
from helpers import ROOT, run_python

import mne_icaplus

RELEASED = json.loads((ROOT / "tests" / "released.json").read_text())
# These features of earlier releases can still be read, as NaN and with a warning.
RETIRED_FEATURES = """
    event_width_ms event_brevity event_rate event_share event_fit
    event_sharpness eye_misfit eye_reach steepness joins_blinks same_channels eye_lead
    lone_event event_crowd odd_steps eye_rank
""".split()


def test_every_name_takes_the_same_calls():
    now = released.names()
    for name, before in RELEASED["names"].items():
        assert name in now
        if before is None:
            continue
        by_place = [
            each
            for each in before
            if each[1] != "KEYWORD_ONLY" and "VAR" not in each[1]
        ]
        assert now[name][: len(by_place)] == by_place, name
        assert all(each in now[name] for each in before), name
        added = [each for each in now[name] if each not in before]
        assert all(default or "VAR" in kind for _, kind, default in added), name


def test_every_flag_is_still_there():
    now = released.flags()
    for command, flags in RELEASED["flags"].items():
        assert set(flags) <= set(now[command])


def test_every_method_threshold_and_feature_is_still_there(raw, ica):
    assert set(RELEASED["methods"]) <= set(mne_icaplus.METHODS)
    assert RELEASED["thresholds"].items() <= mne_icaplus.THRESHOLDS.items()
    features = mne_icaplus.classify_components(ica, raw).features
    retired = set(RELEASED["features"]) - set(features)
    assert retired <= set(RETIRED_FEATURES)
    for name in retired:
        with pytest.warns(FutureWarning, match="no longer measured"):
            assert len(features[name]) == ica.n_components_


def test_pickles_of_each_release_find_their_classes_and_functions():
    run_python("""
import pickle
places = {
    "_clean": "Cleaning clean",
    "_jobs": "Outcome",
    "_study": "Study apply_study clean_study",
    "_handover": "hand_over",
}
for module, names in places.items():
    for name in names.split():
        found = pickle.loads(f"cmne_icaplus.pipeline.{module}\\n{name}\\n.".encode())
        import mne_icaplus
        assert found is getattr(mne_icaplus, name)
study = mne_icaplus.Study([], None)
del vars(study)["skipped"]
assert pickle.loads(pickle.dumps(study)).skipped == []
""")
