import pytest
from studies import copy_of_study, edit_record

from mne_icaplus import cli


@pytest.mark.parametrize(
    ("arguments", "name", "value"),
    [
        ("a.edf", "line_freq", "auto"),
        ("--line-freq 50 a.edf", "line_freq", 50),
        ("--line-freq none a.edf", "line_freq", None),
        ("--line-freq 16.7,50 a.edf", "line_freq", [16.7, 50]),
        ("--line-freq 16.7 --line-freq 50 a.edf", "line_freq", [16.7, 50]),
        ("a.edf --picks eeg,Fp1 Cz", "picks", ["eeg", "Fp1", "Cz"]),
        ("a.edf --portable --fit-param m=7", "fit_params", {"m": 7, "portable": True}),
    ],
)
def test_flags_become_options(monkeypatch, arguments, name, value):
    given = {}

    def clean_study(inputs, out, **options):
        given.update(options, inputs=inputs)
        raise KeyboardInterrupt

    monkeypatch.setattr(cli, "clean_study", clean_study)
    cli.main(["clean", *arguments.split(), "-o", "out"])
    assert (given["inputs"], given[name]) == (["a.edf"], value)


def test_the_command_prints_the_doubts(tmp_path_factory, capsys):
    out = copy_of_study(tmp_path_factory)
    edit_record(out, "a", doubts={"eog": "Blinks are left."})
    assert cli.main(["apply", str(out)]) == 0
    assert "Doubt (eog): Blinks are left." in capsys.readouterr().out
