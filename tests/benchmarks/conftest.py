import pytest
from helpers import data_path


@pytest.fixture(autouse=True)
def _require_donors():
    data_path("emg")
