"""The training runs from end to end, and the package's weights suit its models."""

import json

import pytest
from helpers import require_recordings
from training import main
from training._regression import MODELS

from mne_icaplus.artifacts._detection import fitted_weights


def test_a_quick_training_writes_every_weight(tmp_path):
    require_recordings()
    path = tmp_path / "weights.json"
    main(["--quick", "--jobs", "1", "--out", str(path)])
    found, shipped = json.loads(path.read_text())["models"], fitted_weights()
    assert {k: list(v) for k, v in found.items()} == {
        k: list(v) for k, v in shipped.items()
    }
    assert found["blinks"]["blink_quality"][0] > 0.5
    assert found["line noise"]["line_ratio"][0] > 0.5


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.name)
def test_every_feature_counts_in_the_direction_that_its_reason_says(model):
    weights = fitted_weights()[model.name]
    assert all(
        weights[term.feature][0] > 0 for term in model.terms if term.weight is None
    )
