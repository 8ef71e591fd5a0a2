import pickle
import re
import sys

import mne
import numpy as np
import pytest
from helpers import as_raw, likelihood_gradient, mixture, run_python
from mne.preprocessing import ica as mne_ica
from mne.preprocessing import read_ica
from numpy.testing import assert_allclose, assert_array_equal

from mne_icaplus import ICA, Nonlinearity, metrics
from mne_icaplus.plugin import _fit


@pytest.mark.filterwarnings("ignore:FastICA did not converge")
@pytest.mark.parametrize("n_components", [None, 4, 0.95])
@pytest.mark.parametrize(
    "case", ["plain", "projector", "noise_cov", "types", "choices", "epochs"]
)
def test_leaves_the_attributes_that_mne_leaves(raw, n_components, case):
    init, fit = {}, {}
    if case == "projector":
        raw.set_eeg_reference(projection=True).apply_proj()
    elif case == "noise_cov":
        raw.set_eeg_reference(projection=True).apply_proj()
        init["noise_cov"] = mne.make_ad_hoc_cov(raw.info)
    elif case == "types":
        raw.set_channel_types({"Fp1": "eog"})
        fit["picks"] = ["eeg", "eog"]
    elif case == "choices":
        raw.set_annotations(mne.Annotations([3], [2], ["BAD_x"]))
        fit = {
            "start": 1.0,
            "stop": 35.0,
            "decim": 2,
            "reject": {"eeg": 2e-4},
            "tstep": 0.5,
        }
    elif case == "epochs":
        raw, fit = mne.make_fixed_length_epochs(raw, 2), {"decim": 3}
    ours, stock = (
        ICA(n_components, method=method, random_state=0, **init).fit(raw, **fit)
        for method in ("picard_h2", "fastica")
    )
    size = stock.n_components_
    assert (ours.n_components_, ours.n_samples_) == (size, stock.n_samples_)
    assert ours.current_fit == stock.current_fit
    assert_allclose(ours.pre_whitener_, stock.pre_whitener_)
    assert_allclose(ours.pca_mean_, stock.pca_mean_, atol=1e-12)
    assert_allclose(
        ours.pca_explained_variance_, stock.pca_explained_variance_, atol=1e-10
    )
    assert_allclose(
        abs(ours.pca_components_[:size]), abs(stock.pca_components_[:size]), atol=1e-8
    )
    assert set(vars(stock)) <= set(vars(ours))
    assert_allclose(
        ours.apply(raw.copy().load_data()).get_data(), raw.get_data(), atol=1e-15
    )


def test_details_follow_mnes_order_by_variance():
    raw = as_raw(mixture()[0])
    ica = ICA(method="picard_h2").fit(raw)
    sources = ica.get_sources(raw).get_data()
    assert np.all(np.diff(mne_ica._ica_explained_variance(ica, raw)) < 0)
    assert_array_equal(ica.details_["signs"], np.sign(metrics.kurtosis(sources)))
    assert abs(likelihood_gradient(sources)).max() <= 1e-7


def test_behaves_as_any_ica(raw, ica):
    for twin in (ica.copy(), pickle.loads(pickle.dumps(ica)), ica.copy().fit(raw)):
        assert_array_equal(twin.unmixing_matrix_, ica.unmixing_matrix_)
        assert twin.convergence_.converged
    assert "picard_h2" in repr(ica)
    assert "picard_h2" in ica._repr_html_()
    assert ica.find_bads_eog(raw, "Fp1", measure="correlation", threshold=0.7)[0] == [0]
    assert ica.plot_components([0], show=False).axes
    report = mne.Report()
    report.add_ica(ica, "ICA", inst=None)
    assert len(report) > 0


def test_a_seed_reaches_the_solver(raw):
    def start(**seed):
        ica = ICA(method="picard_h2", fit_params={"start": "random"}, **seed).fit(raw)
        return ica.convergence_.history["gradient_norm"][0]

    assert start(random_state=1) == start(random_state=1) != start(random_state=2)
    if hasattr(ICA(), "rng"):
        assert start(rng=1) == start(random_state=1)


def test_a_failed_refit_loses_nothing_and_a_good_one_forgets(raw, ica):
    ica.exclude, before = [11], ica.unmixing_matrix_
    with pytest.raises(ValueError, match="single channel"):
        ica.fit(raw, picks=[0])
    assert ica.exclude == [11]
    assert ica.unmixing_matrix_ is before
    assert ica.fit(raw, picks=range(5)).exclude == []
    ica.method, ica.fit_params = "infomax", {}
    assert not hasattr(ica.fit(raw), "convergence_")


def test_bad_parameters_fail_early(raw):
    with pytest.raises(
        ValueError, match=r"'whiten' is not a parameter.*extended, lambda_min"
    ):
        ICA(method="picard_h2", fit_params={"whiten": False})
    with pytest.raises(ValueError, match="n_extract works only in"):
        ICA(method="fastica_deflation", fit_params={"n_extract": 2})


@pytest.mark.parametrize(
    ("method", "theirs", "ours"),
    [
        ("picard_h2", {"ortho": False, "extended": True}, {}),
        ("picard_h2", {"ortho": False, "extended": None}, {"extended": False}),
        ("picard_o", {"ortho": True, "fun": "tanh", "fastica_it": None}, {}),
    ],
)
def test_python_picards_parameters_are_accepted(raw, method, theirs, ours):
    fits = [ICA(5, method=method, fit_params=each).fit(raw) for each in (theirs, ours)]
    assert_array_equal(*(each.unmixing_matrix_ for each in fits))


@pytest.mark.parametrize(
    ("method", "params", "advice"),
    [
        ("picard_h2", {"ortho": True}, 'method="picard_o"'),
        ("picard_o", {"ortho": False}, 'method="picard_h2"'),
        ("picard_h2", {"fun": "cube"}, 'method="fastica_symmetric"'),
        ("picard_h2", {"w_init": np.eye(2)}, "as start"),
    ],
)
def test_python_picards_other_settings_name_the_right_method(method, params, advice):
    with pytest.raises(ValueError, match=advice):
        ICA(method=method, fit_params=params)


def test_apply_refuses_reordered_channels(raw, ica):
    with pytest.raises(ValueError, match="order of the fit"):
        ica.apply(raw.reorder_channels(raw.ch_names[::-1]))


def test_logs_and_shows_progress_only_when_verbose(raw, capsys, monkeypatch):
    monkeypatch.setattr(_fit, "_DELAY_SECONDS", 0)
    ICA(method="picard_h2").fit(raw, verbose=False)
    assert "".join(capsys.readouterr()) == ""
    with mne.utils.catch_logging() as log:
        ICA(method="picard_h2").fit(raw, verbose=True)
    assert "picard_h2 converged in" in log.getvalue()
    shown = capsys.readouterr().err
    assert re.search(r"Fitting picard_h2.*gradient \de-\d+, target 1e-07", shown)


def test_numpy_values_and_functions_save_and_open_in_stock_mne(raw, tmp_path):
    params = {
        "tol": np.float32(1e-4),
        "max_iter": np.int64(3000),
        "start": np.eye(12),
        "nonlinearities": [
            np.tanh,
            Nonlinearity(np.square, lambda y: 2 * y, name="a;b"),
        ],
        "rng": np.random.default_rng(0),
    }
    ica = ICA(np.int64(12), method="fastica_adaptive", fit_params=params).fit(raw)
    ica.exclude = [0]
    ica.save(tmp_path / "a-ica.fif")
    assert ica.fit_params["nonlinearities"][0] is np.tanh
    assert read_ica(tmp_path / "a-ica.fif").fit_params["nonlinearities"] == [
        "<tanh>",
        "<a,b>",
    ]
    raw.save(tmp_path / "raw.fif", fmt="double")
    code = """
import sys, mne, numpy
raw = mne.io.read_raw("raw.fif", preload=True)
numpy.save("out", mne.preprocessing.read_ica("a-ica.fif").apply(raw).get_data())
assert "mne_icaplus" not in sys.modules
"""
    run_python(code, cwd=tmp_path)
    assert_allclose(
        np.load(tmp_path / "out.npy"), ica.apply(raw).get_data(), atol=1e-11
    )


@pytest.mark.skipif(sys.platform != "linux", reason="needs an address-space limit")
def test_a_job_too_large_for_memory_is_refused_and_decim_mends_it():
    code = """
import re, resource, mne, numpy as np
from mne_icaplus import ICA
mne.set_log_level("error")
data = np.random.default_rng(0).laplace(size=(20, 2_500_000))
raw = mne.io.RawArray(data, mne.create_info(20, 1000, "eeg"))
ica = ICA(method="picard_h2").fit(raw, stop=50_000)
used = 1024 * int(re.search(r"VmSize:\\s+(\\d+)", open("/proc/self/status").read())[1])
resource.setrlimit(resource.RLIMIT_AS, (used + 400_000_000, resource.RLIM_INFINITY))
try:
    ica.fit(raw)
except MemoryError as error:
    print(error)
print(ica.fit(raw, decim=50).convergence_)
"""
    refusal, outcome = run_python(code).splitlines()
    assert "About 0.67 GB" in refusal
    assert "decim" in refusal
    assert outcome.startswith("converged")
