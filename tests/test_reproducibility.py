import numpy as np
import pytest
from helpers import mixture, real
from numpy.testing import assert_allclose

from mne_icaplus import check_reproducibility, viz


@pytest.mark.parametrize("seed", [0, 1])
def test_marks_exactly_the_gaussian_sources(seed):
    X, mixing = mixture((3, 3, 2, -1.2, 0, 0, 0), 20000, seed)
    result = check_reproducibility(X)
    gaussian = np.flatnonzero(abs(result.unmixing @ mixing).argmax(axis=1) >= 4)
    assert result.unstable == gaussian.tolist()
    assert len(gaussian) == 3
    assert "4 of 7" in str(result)


def test_transfer_goes_to_the_identity_where_the_model_holds():
    result = check_reproducibility(mixture()[0], n_runs=2, n_jobs=2)
    indices = [level.md_index for level in result.whitening]
    assert indices[0] > 0.3
    assert indices == sorted(indices, reverse=True)
    assert result.whitening[-1].n_matching == 5
    assert_allclose(result.whitening[-1].matrix, np.eye(5), atol=1e-5)
    assert len(viz.plot_whitening(result, show=False).axes) == 5
    assert len(viz.plot_stability(result, show=False).axes[0].patches) == 5


def test_really_starts_from_the_two_whiteners():
    data = real("eegmmidb", 2).filter(1, None).crop(0, 40).get_data()[:40]
    result = check_reproducibility(data, n_runs=2, levels=[1e-4])
    assert result.whitening[-1].converged
    assert result.whitening[-1].n_matching < 40


def test_says_whether_the_cleaning_agrees(raw):
    result = check_reproducibility(raw, n_runs=2)
    assert result.artifacts_agree
    assert set(result.artifact_counts[0]) == {"eog", "ecg", "line_noise"}
    assert 0 < result.cleaned_difference < 0.1
    assert "the same classes" in result._repr_html_()
