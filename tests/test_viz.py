import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from mne_icaplus import ICA, clean, viz


def test_plots_draw_the_result(raw):
    result, ax = clean(raw), plt.subplots()[1]
    assert viz.plot_spectra(raw, result.inst, axes=ax) is ax.figure
    before, after = (dict(zip(*line.get_data(), strict=True)) for line in ax.lines)
    assert before[60] > after[60] + 20
    traces = viz.plot_before_after(raw, result.inst, n_channels=3, start=2).axes[0]
    assert len(traces.lines) == 6
    assert traces.get_yticklabels()[0].get_text().startswith("Fp")
    assert traces.get_xlim()[0] == 2
    dots = viz.plot_scores(result.labels).axes[0].lines[0]
    assert list(dots.get_xdata()) == result.labels.artifacts
    curve = viz.plot_convergence({"fit": result.ica.convergence_}, against="iteration")
    assert curve.axes[0].lines[0].get_xdata()[-1] == result.ica.n_iter_
    assert viz.plot_component(result.ica, raw, result.labels, 0).axes[0].images
    classes = {each.get_text() for each in dots.axes.get_yticklabels()}
    assert classes == {"Eyes", "Heart", "Line noise", "Muscle", "Channel noise"}
    with pytest.raises(ValueError, match="needs 3 axes"):
        viz.plot_component(result.ica, raw, result.labels, 0, axes=ax)


def test_without_positions_bars_replace_the_topography(raw):
    names = [f"${index}^$" for index in range(12)]
    bare = mne.io.RawArray(raw.get_data(), mne.create_info(names, 160, "eeg"))
    result = clean(bare)
    figure = viz.plot_component(result.ica, bare, result.labels, 0)
    figure.canvas.draw()
    assert len(figure.axes[0].patches) == 8


def noise(seconds=400):
    data = np.random.default_rng(0).normal(0, 1e-5, (3, 100 * seconds))
    return mne.io.RawArray(data, mne.create_info(["a", "b", "c"], 100, "eeg"))


def test_a_long_recordings_spectrum_is_true_despite_drift_a_glitch_and_nan():
    raw = noise()
    data = raw.get_data() + 1e-3 * raw.times
    data[:, 100], data[:, 1000:1100] = 1.0, np.nan
    raw = mne.io.RawArray(data.copy(), raw.info)
    raw.annotations.append(10, 1, "BAD_gap")
    line = viz.plot_spectra(raw, raw).axes[0].lines[0]
    # 10 µV of white noise, spread over 50 Hz.
    errors = line.get_ydata() - 10 * np.log10(10**2 / 50)
    assert abs(errors.mean()) < 0.1
    assert abs(errors).max() < 5 * 4.34 / np.sqrt(3 * 64)  # standard errors, in dB
    assert_array_equal(raw.get_data(), data)


@pytest.mark.parametrize("as_epochs", [False, True])
def test_traces_go_to_the_change_and_keep_its_size(as_epochs):
    after = noise()
    wave = 1e-4 * np.sin(2 * np.pi * 10 * after.times) * (abs(after.times - 302) < 2)
    before = mne.io.RawArray(after.get_data() + np.outer([0, 1, 0], wave), after.info)
    if as_epochs:
        before, after = (mne.make_fixed_length_epochs(r, 5) for r in (before, after))
    ax = viz.plot_before_after(before, after).axes[0]
    assert ax.get_yticklabels()[0].get_text() == "b"
    assert ax.get_xlim()[0] <= 300 < 303.9 < ax.get_xlim()[1]
    drawn = (ax.lines[0].get_ydata() - ax.lines[3].get_ydata()) * float(
        ax.get_ylabel().split()[0]
    )
    middle = abs(ax.lines[0].get_xdata() - 302) < 1
    assert drawn[middle].std() == pytest.approx(100 / np.sqrt(2), rel=0.02)


@pytest.mark.parametrize(("channel", "row", "column"), [("F7", 0, 0), ("P8", 1, 1)])
def test_a_topography_has_the_nose_up_and_the_left_on_the_left(
    raw, channel, row, column
):
    pops = 1e-4 * np.random.default_rng(0).laplace(size=len(raw.times)) ** 3
    raw.apply_function(lambda data: data + pops, channel)
    topographies = viz.Topographies(ICA(method="picard_h2").fit(raw))
    quarters = (topographies.images[0] ** 2).reshape(2, 24, 2, 24).sum(axis=(1, 3))
    assert quarters[row, column] > 0.7 * quarters.sum()
    assert list(topographies.largest(0, 1)) == [channel]


def test_a_topography_fades_where_nothing_was_measured():
    def coverage(names):
        data = np.random.default_rng(0).laplace(size=(len(names), 2000))
        raw = mne.io.RawArray(1e-5 * data, mne.create_info(names, 100, "eeg"))
        topographies = viz.Topographies(ICA(method="fobi").fit(raw.filter(1, None)))
        return topographies.coverage, topographies.colours(0)

    posterior, colours = coverage("Oz O1 O2 PO3 POz PO7 PO8 PO4".split())
    assert posterior[:24].max() == 0
    assert posterior[36:44, 16:32].min() == 1
    assert np.ptp(colours[:24]) == 0
    cap = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()
    is_inside = np.hypot(*np.mgrid[-23.5:24, -23.5:24]) < 0.85 * 24
    assert coverage(cap)[0][is_inside].min() > 0.8


def test_alpha_has_room_in_the_spectrum_at_any_rate():
    data = np.random.default_rng(0).normal(0, 1e-5, (2, 10_000))
    raw = mne.io.RawArray(data, mne.create_info(2, 500, "eeg"))
    ax = viz.plot_spectra(raw, raw).axes[0]
    low, high = ax.transData.transform([(8, 0), (13, 0)])[:, 0]
    assert high - low > 0.08 * ax.bbox.width


def test_explained_and_removed_variance_are_true(raw):
    raw.filter(3, None)
    ica = ICA(method="picard_h2").fit(raw)
    sources, without = (
        viz.Sources(ica, raw, range(ica.n_components_)),
        ica.apply(raw.copy(), exclude=[1]),
    )
    lost = (raw.get_data() - without.get_data()).var(axis=1).sum()
    share = lost / raw.get_data().var(axis=1).sum()
    assert sources.explained_variance()[1] == pytest.approx(share, rel=0.03)
    assert sources.removed_variance(without)[:3] == pytest.approx([0, 1, 0], abs=1e-6)


@pytest.mark.parametrize("marked_by", ["annotations", "triggers", "epochs"])
def test_averages_and_their_errors_are_those_of_mne(marked_by):
    raw = noise(100)
    raw = mne.io.RawArray(raw.get_data(), raw.info, first_samp=777)
    events = np.c_[777 + np.arange(10, 9900, 230), np.zeros((43, 2), int)]
    events[:, 2] = 1 + np.arange(43) % 2
    if marked_by == "triggers":
        info = mne.create_info(["STI 014"], 100, "stim")
        raw.add_channels([mne.io.RawArray(np.zeros((1, 10_000)), info, 777)])
        raw.add_events(events)
    else:
        raw.set_annotations(mne.annotations_from_events(events, 100, first_samp=777))
    before, after = raw, raw.copy().apply_function(lambda data: data / 2)
    after.annotations.append(raw.first_time + 20, 10, "BAD_movement")
    expected = mne.Epochs(after, events, tmin=-0.2, tmax=0.8, preload=True)
    if marked_by == "epochs":
        before = mne.Epochs(raw, events, tmin=-0.2, tmax=0.8, preload=True)
        after = expected
    times, found = viz.averages(
        viz.Comparison(before, after),
        1,
        viz.conditions_of(before),
        viz.trial_window(before),
    )
    assert_allclose(times, expected.times)
    assert [each.name for each in found] == ["1", "2"]
    for each in found:
        trials = 1e6 * expected[each.name].get_data("b")[:, 0]
        assert each.n_trials == len(trials) < each.n_events
        assert_allclose(each.mean, np.outer([2, 1], trials.mean(axis=0)), atol=1e-9)
        assert_allclose(each.error, np.outer([2, 1], stats.sem(trials)))
