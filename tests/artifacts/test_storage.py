"""What a release stored subtracts the same in every later one."""

from dataclasses import fields

import mne
import numpy as np
import pytest
from helpers import ROOT
from numpy.testing import assert_allclose, assert_array_equal

from mne_icaplus.artifacts import _storage, removal_from_arrays, removal_to_arrays
from mne_icaplus.cleaning import apply_removal

INPUT = ROOT / "tests" / "format_3" / "removals" / "input_raw.fif"
STORED = sorted(ROOT.glob("tests/format_*/removals/*_removal.npz"))


def arrays_of(path):
    with np.load(path) as stored:
        return dict(stored)


@pytest.mark.parametrize("path", STORED, ids=lambda p: f"{p.parts[-3]}-{p.stem}")
def test_a_stored_removal_gives_its_stored_output(path):
    raw, arrays = mne.io.read_raw(INPUT, preload=True), arrays_of(path)
    removal = removal_from_arrays(arrays)
    expected = np.load(path.with_name(path.name.replace("removal.npz", "output.npy")))
    assert abs(expected - raw.get_data()).max() > 2e-5
    assert_allclose(apply_removal(removal, raw).get_data(), expected, atol=2e-9)
    again = removal_to_arrays(removal)
    for key, value in arrays.items():
        assert_array_equal(again[key], value)


def test_every_stored_key_has_a_fixture():
    seen = set()

    def visit(value):
        if isinstance(value, tuple):
            for each in value:
                visit(each)
        elif type(value) in _storage.STORED_KEYS:
            for field in fields(value):
                if (inner := getattr(value, field.name)) is not None:
                    seen.add((type(value), field.name))
                    visit(inner)

    for path in STORED:
        visit(removal_from_arrays(arrays_of(path)))
    assert seen == {
        (kind, field.name) for kind in _storage.STORED_KEYS for field in fields(kind)
    }
