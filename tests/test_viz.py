import matplotlib.pyplot as plt
import mne
import pytest

from mne_icaplus import clean, viz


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
    with pytest.raises(ValueError, match="needs 3 axes"):
        viz.plot_component(result.ica, raw, result.labels, 0, axes=ax)


def test_without_positions_bars_replace_the_map(raw):
    names = [f"${index}^$" for index in range(12)]
    bare = mne.io.RawArray(raw.get_data(), mne.create_info(names, 160, "eeg"))
    result = clean(bare)
    figure = viz.plot_component(result.ica, bare, result.labels, 0)
    figure.canvas.draw()
    assert len(figure.axes[0].patches) == 8
