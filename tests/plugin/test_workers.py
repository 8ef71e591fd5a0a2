"""Other processes, and being interrupted."""

import _thread
import copy
import pickle
import signal
import time

import numpy as np
import pytest
from helpers import run_python

from mne_icaplus import ICA
from mne_icaplus._base import block_means, threaded
from mne_icaplus.plugin._fit import Progress


def test_workers_that_never_imported_the_package_can_fit():
    run_python("""
import mne, numpy as np, mne_icaplus
from joblib import Parallel, delayed
from joblib.externals.loky import get_reusable_executor
from mne.preprocessing import ICA
data = np.random.default_rng(0).laplace(size=(3, 2000))
raw = mne.io.RawArray(data, mne.create_info(3, 100, "eeg"))
expected = ICA(method="picard_h2").fit(raw).unmixing_matrix_

def given(ica, raw):
    return ica.fit(raw)

def built_there(raw):
    return mne_icaplus.ICA(method="picard_h2").fit(raw)

parallel, run, _ = mne.parallel.parallel_func(given, 2)
fits = parallel([run(ICA(method="picard_h2"), raw)])
get_reusable_executor().shutdown()
fits += Parallel(2)([delayed(built_there)(raw)])
assert all(np.allclose(each.unmixing_matrix_, expected) for each in fits)
""")


@pytest.mark.parametrize("protocol", [0, 2, pickle.HIGHEST_PROTOCOL])
def test_only_pickles_of_our_methods_need_the_package(protocol):
    assert b"mne_icaplus" not in pickle.dumps(ICA(method="infomax"), protocol)
    ours = ICA(5, method="picard_o", fit_params={"tol": 1e-3})
    assert b"mne_icaplus" in pickle.dumps(ours, protocol)
    for twin in (
        pickle.loads(pickle.dumps(ours, protocol)),
        copy.copy(ours),
        ours.copy(),
    ):
        assert type(twin) is ICA
        assert vars(twin) == vars(ours)


@pytest.fixture
def heeding_ctrl_c():
    """A job that a shell starts in the background ignores it."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("heeding_ctrl_c")
def test_ctrl_c_stops_every_thread_after_its_block():
    samples, seen = np.broadcast_to(np.zeros(8), (2**22, 8)), []

    def kernel(rows, _):
        seen.append(rows)
        if len(seen) == 4:
            _thread.interrupt_main()
        time.sleep(0.01)
        return []

    with threaded() as team:
        team.size = 2
        with pytest.raises(KeyboardInterrupt):
            block_means(samples, kernel)
        assert len(seen) < 16  # of 512 blocks, and 16 in each thread's span
        assert block_means(samples[:5], lambda rows, _: [np.array(10.0)])[0] == 2


def test_the_bar_follows_the_time_spent_and_never_goes_back():
    progress, shown = Progress("picard_h2", 1e-7), []
    for gradient in (1e-3, 1e-2, 1e-5, 1e-8):
        progress(gradient, 1)
        shown.append(progress.done)
    assert shown[0] == shown[1] < 0.2  # the first three decades are quick
    assert shown[1] < shown[2] < shown[3] < 1
    early = Progress("picard_h2", 2e-3)
    early(1e-3, 0.5)
    assert early.done == 0.5
