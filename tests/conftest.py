import pytest
from helpers import small_simulation

from mne_icaplus import ICA


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture
def raw():
    """Forty simulated seconds on 12 channels, with blinks, a heartbeat and line noise."""
    return small_simulation().raw.copy()


@pytest.fixture
def ica(raw):
    return ICA(method="picard_h2").fit(raw)


@pytest.fixture
def no_report(monkeypatch):
    """Skip the report, which takes most of a small job's time."""

    def write_empty(page, picture, *_):
        page.touch()
        picture.touch()

    monkeypatch.setattr("mne_icaplus.study._outputs.write_report", write_empty)
