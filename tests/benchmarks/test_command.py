from types import SimpleNamespace

import pytest
from numpy.testing import assert_allclose
from proving_ground import _command, draw
from proving_ground._peers import Peers


def test_a_cleaning_that_does_nothing_is_shown_to_miss(monkeypatch, capsys):
    def idle(inst, **_):
        return SimpleNamespace(inst=inst, doubts={})

    monkeypatch.setattr(_command, "clean", idle)
    _command.main(["--quick", "--case", "children/v3p/30s", "--jobs", "1"])
    assert "| children/v3p/30s | clean | eog left | 1 |" in capsys.readouterr().out
    _command.main(["trials", "--quick", "--trials", "3", "--jobs", "1"])
    printed = capsys.readouterr().out
    assert "with no doubt | 2 of 2 | 1 of 1 |" in printed
    assert "| left of blinks | 1.000 (1.000) |" in printed


@pytest.mark.filterwarnings("ignore")
def test_the_peers_drop_components_as_mne_does():
    trial = draw(0, seconds=30, layout="positions", reference="average")
    peers = Peers(trial.inst, trial.true_names, trial.electrodes)
    theirs = peers._ica.apply(trial.inst.copy(), exclude=[0, 2]).get_data(trial.picks)
    apart = peers._without([0, 2]) - theirs
    assert_allclose(apart.std(axis=1), 0, atol=1e-8)


@pytest.mark.parametrize("words", [["eyes"], ["--case", "none"], ["--trials", "0"]])
def test_bad_options_stop_it_before_the_work(words):
    with pytest.raises(SystemExit):
        _command.main(words)
