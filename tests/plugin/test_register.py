from helpers import run_python


def test_stock_methods_do_not_notice_the_import():
    run_python("""
import inspect, warnings, mne, numpy as np
from mne.preprocessing import ICA
mne.set_log_level("warning")
data = np.random.default_rng(0).laplace(size=(4, 2000))
raw = mne.io.RawArray(data, mne.create_info(4, 100, "eeg"))

def observe():
    seen = [str(inspect.signature(ICA)), str(inspect.signature(ICA.fit)), ICA.fit.__doc__]
    for method in ("fastica", "infomax"):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            ica = ICA(method=method, random_state=0).fit(raw)
        seen += [ica.unmixing_matrix_.tobytes(), ica.apply(raw.copy()).get_data().tobytes()]
        seen += [sorted(vars(ica)), [(str(w.message), w.filename) for w in caught]]
    for bad in (
        lambda: ICA(1), lambda: ICA(1.5), lambda: ICA(max_iter="x"), lambda: ICA(method=3),
        lambda: ICA().fit(data), lambda: ICA(9).fit(raw), lambda: ICA().save("a-ica.fif"),
    ):
        try:
            bad()
        except Exception as error:
            seen.append(repr(error))
    return seen

before = observe()
import mne_icaplus
mne_icaplus._register()
assert observe() == before
assert mne_icaplus.ICA is ICA
assert mne.preprocessing.ica._KNOWN_ICA_METHODS.count("picard_h2") == 1
assert ICA.fit(ICA(method="picard_h2"), raw).convergence_.converged
""")


def test_moved_hooks_fail_only_our_methods():
    message = run_python("""
import mne, numpy as np
from mne.preprocessing import ICA
stock = ICA._fit_raw
ICA._fit_raw = lambda self, *renamed: stock(self, *renamed)
import mne_icaplus
data = np.random.default_rng(0).laplace(size=(3, 2000))
raw = mne.io.RawArray(data, mne.create_info(3, 100, "eeg"))
assert ICA(method="infomax").fit(raw).n_components_ == 3
try:
    ICA(method="picard_h2")
except RuntimeError as error:
    print(error)
""")
    assert "changed ICA._fit_raw. Upgrade mne_icaplus" in message
