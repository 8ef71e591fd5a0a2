"""Wherever breaks and glitches fall, they neither harm the output nor stop the cleaning.

The output is finite, its amplitude is nowhere much larger than the input's, and away from
the troubles the simulated artifacts are removed.
"""

from functools import cache

import mne
import numpy as np
import pytest
from helpers import small_simulation
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st
from hypothesis.internal.conjecture import providers
from hypothesis.internal.constants_ast import Constants
from scipy import ndimage

from mne_icaplus import clean

MAX_GAIN = 1.5
SFREQ, N_TIMES = 160, 4000
EVERY_CLASS = ("eog", "ecg", "line_noise", "muscle", "ch_noise")
MODES = ("targeted", "linear", "whole")
ARTIFACTS = ("blinks", "saccades", "heartbeat", "mains", "muscle", "pops")
ARTIFACT_OF = {"eog": "blinks", "ecg": "heartbeat", "line_noise": "mains"}

# Troubles come in clusters, so that the pieces between them get as short as one sample.
kinds = st.sampled_from(["EDGE", "BAD", "glitch", "jump", "burst", "flat"])
gaps = st.one_of(st.integers(1, 4), st.integers(5, 400))
troubles = st.tuples(gaps, kinds, gaps, st.sampled_from([1, 3, 12]))
starts = st.one_of(st.just(0), st.integers(0, N_TIMES), st.just(N_TIMES - 6))
clusters = st.lists(
    st.tuples(starts, st.lists(troubles, min_size=1, max_size=4)),
    min_size=1,
    max_size=3,
)
classes = st.one_of(
    st.just(EVERY_CLASS),
    st.lists(st.sampled_from(EVERY_CLASS), min_size=1, unique=True),
)
TWO_EDGES = [(2000, [(1, "EDGE", 1, 1), (2, "EDGE", 1, 1)])]
GLITCH_BEFORE_AN_EDGE = [(2000, [(1, "glitch", 1, 12), (3, "EDGE", 1, 1)])]
A_POP_UP_TO_AN_EDGE_AND_LATER_JUMPS = [
    (0, [(3, "glitch", 4, 1)]),
    (12, [(1, "flat", 4, 3), (1, "burst", 11, 1), (4, "EDGE", 3, 3)]),
    (231, [(114, "jump", 81, 3), (3, "jump", 84, 3), (7, "jump", 1, 12)]),
]
A_DROPOUT = [(0, [(2, "flat", 94, 12)])]
A_BURST_ON_THE_FOREHEAD = [(2000, [(1, "burst", 300, 1)])]


@pytest.fixture(autouse=True, scope="module")
def _same_draws_whatever_was_imported():
    """Hypothesis also draws numbers from the source of the modules imported so far."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(providers, "_get_local_constants", Constants)
        providers.CONSTANTS_CACHE.cache.clear()
        yield


def seeded(count):
    """Shrinking is off: it cleans a thousand times, and the examples are small as drawn."""
    phases = (Phase.explicit, Phase.generate)
    return settings(
        max_examples=count,
        phases=phases,
        derandomize=True,
        deadline=None,
        database=None,
    )


def troubled(clusters):
    """Return 25 simulated seconds. A trouble is (gap, kind, samples, first channels)."""
    source = small_simulation(ARTIFACTS).raw
    data, annotations = source.get_data(stop=N_TIMES), mne.Annotations([], [], [])
    rng = np.random.default_rng(0)
    for at, cluster in clusters:
        for gap, kind, length, count in cluster:
            at = min(at + gap, N_TIMES - 1)
            segment = data[:count, at : at + length]
            if kind in ("EDGE", "BAD"):
                annotations.append(
                    at / SFREQ, segment.shape[1] / SFREQ * (kind == "BAD"), kind
                )
            elif kind == "glitch":
                segment[:, 0] += rng.normal(0, 0.01, count)
            elif kind == "jump":
                data[:count, at:] += rng.normal(0, 0.002, (count, 1))
            elif kind == "burst":
                segment += rng.normal(0, 1e-4, segment.shape).cumsum(axis=1)
            else:
                segment[:] = segment[:, :1]
    return mne.io.RawArray(data, source.info).set_annotations(
        annotations, emit_warning=False
    )


def amplitudes(inst):
    """Return the RMS of a second at every quarter second, or of each shorter epoch."""
    data = inst.get_data()
    windows = np.lib.stride_tricks.sliding_window_view(
        data, min(SFREQ, data.shape[-1]), axis=-1
    )
    return np.sqrt(windows[..., :: SFREQ // 4, :].var(axis=-1).mean(axis=-2))


def assert_no_harm(given, output):
    assert output.get_data().shape == given.get_data().shape
    assert np.isfinite(output.get_data()).all()
    before = amplitudes(given)
    silence = 1e-3 * np.median(before)
    assert (amplitudes(output) / np.maximum(before, silence)).max() <= MAX_GAIN


def shares_removed(given, output):
    """Regress what was subtracted on each true artifact, a second away from any trouble."""
    length = len(given.times) if isinstance(given, mne.BaseEpochs) else SFREQ

    def windows(data):
        """Return (n_channels, n_windows, length), without each window's mean."""
        data = np.hstack(data) if data.ndim == 3 else data
        data = data[:, : N_TIMES // length * length].reshape(len(data), -1, length)
        return data - data.mean(axis=-1, keepdims=True)

    simulation, before = small_simulation(ARTIFACTS), windows(given.get_data())
    is_troubled = abs(before - windows(simulation.raw.get_data())).max((0, 2)) > 1e-12
    is_calm = ~ndimage.binary_dilation(is_troubled, iterations=-(-SFREQ // length))
    removed, shares = (before - windows(output.get_data()))[:, is_calm], {}
    for name, artifact in ARTIFACT_OF.items():
        truth = windows(simulation.artifacts[artifact])[:, is_calm]
        shares[name] = np.sum(removed * truth) / np.sum(truth**2)
    return shares


def assert_cleaned_with_no_harm(inst, **options):
    kept = inst.get_data().copy()
    result = clean(inst, verbose="error", **options)
    assert np.array_equal(inst.get_data(), kept)
    assert_no_harm(inst, result.inst)
    for name, share in result.removed.items():
        assert 0 <= share <= MAX_GAIN**2, name
    # Drawn troubles can ruin the fit to so short a recording, but never without a doubt.
    for name, share in shares_removed(inst, result.inst).items():
        if name in options["classes"]:
            assert share > 0.2 or {name, "stretches"} & set(result.doubts), name


@pytest.mark.parametrize("mode", MODES)
@seeded(10)
@given(clusters, classes, st.booleans())
@example(TWO_EDGES, EVERY_CLASS, False)
@example(GLITCH_BEFORE_AN_EDGE, EVERY_CLASS, False)
@example(A_BURST_ON_THE_FOREHEAD, EVERY_CLASS, False)
@example(A_POP_UP_TO_AN_EDGE_AND_LATER_JUMPS, ["ch_noise"], True)
def test_raw(mode, clusters, classes, repair):
    raw = troubled(clusters)
    assert_cleaned_with_no_harm(raw, mode=mode, classes=classes, repair=repair)


@pytest.mark.parametrize("mode", MODES)
@seeded(6)
@given(clusters, classes, st.sampled_from([0.3, 1, 2.5]), st.booleans())
@example(A_DROPOUT, EVERY_CLASS, 0.3, False)
def test_epochs(mode, clusters, classes, seconds, has_baseline):
    epochs = mne.make_fixed_length_epochs(
        troubled(clusters), seconds, preload=True, reject_by_annotation=False
    )
    if has_baseline:
        epochs.apply_baseline((0, 0.1))
    assert_cleaned_with_no_harm(epochs, mode=mode, classes=classes)


@cache
def learnt(mode):
    return clean(troubled([]), mode=mode, classes=EVERY_CLASS, verbose="error")


@pytest.mark.filterwarnings("ignore:.*(not cleaned|increased the amplitude)")
@pytest.mark.filterwarnings("ignore:.*(went bad since|missing, flat or bad)")
@pytest.mark.parametrize("mode", MODES)
@seeded(15)
@given(clusters, st.sampled_from([SFREQ, 3 * SFREQ + 1, N_TIMES]))
@example(TWO_EDGES, SFREQ)
def test_what_was_learnt_on_other_data(mode, clusters, length):
    start = int(np.clip(clusters[0][0] - length // 2, 0, N_TIMES - length))
    raw = troubled(clusters).crop(start / SFREQ, (start + length - 1) / SFREQ)
    assert_no_harm(raw, learnt(mode).apply(raw))


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("call", ["clean a Raw", "clean Epochs", "apply"])
def test_the_artifacts_are_removed_away_from_the_troubles(mode, call):
    if call == "clean Epochs":
        inst = mne.make_fixed_length_epochs(troubled(A_DROPOUT), 0.3, preload=True)
    else:
        inst = troubled(TWO_EDGES if call == "apply" else A_BURST_ON_THE_FOREHEAD)
    if call == "apply":
        output = learnt(mode).apply(inst)
    else:
        output = clean(inst, mode=mode, classes=EVERY_CLASS, verbose="error").inst
    shares = shares_removed(inst, output)
    assert shares["eog"] == pytest.approx(1, abs=0.1)
    assert shares["line_noise"] == pytest.approx(1, abs=0.05)
    # On 12 channels, a fixed matrix cannot separate all of the heartbeat from the brain.
    assert shares["ecg"] > (0.85 if mode == "targeted" else 0.55)
