"""A dataset with much of what BIDS allows, through the real validator and mne-bids."""

import gzip
import json
import os
import shutil
import subprocess
from pathlib import Path
from urllib.parse import urlparse
from urllib.request import url2pathname

import pytest
from numpy.testing import assert_array_equal
from study_helpers import as_meg, blinking, data_of, faulty, read_bids, write_bids

from mne_icaplus import apply_study, clean_study, hand_over

mne_bids = pytest.importorskip("mne_bids")
EEG = "sub-01/ses-a/eeg/sub-01_ses-a_task-rest"
MEG = "sub-02/ses-a/meg/sub-02_ses-a_task-rest"
EVENTS = (
    "onset\tduration\ttrial_type\tvalue\tstim_file\n"
    "1.0\t0.0\tface\t1\tpictures/face.png\n"
    "30.0\t0.0\thouse\t2\tn/a\n"
)


def edit_json(path, **keys):
    before = json.loads(path.read_bytes()) if path.exists() else {}
    path.write_text(json.dumps(before | keys))


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)


def write_rich_dataset(root):
    raw = faulty().set_meas_date(10**9)
    raw.info["line_freq"] = 60
    write_bids(root, raw, session="a")
    write_bids(root, raw, "03", session="a")
    meg, room = (as_meg(blinking()).set_meas_date(10**9) for _ in range(2))
    meg.info["line_freq"] = room.info["line_freq"] = 60
    write_bids(root, meg, "02", datatype="meg", session="a", empty_room=room)
    edit_json(root / "dataset_description.json", Authors=["A. Bell", "C. Dee"])
    edit_json(root / "dataset_description.json", License="CC0", DatasetDOI="doi:10.1/x")
    write(root / "README", b"Faces and houses.")
    write(root / "CHANGES", b"1.0.0 2020-01-01\n  - First.\n")
    write(root / f"{EEG}_events.tsv", EVENTS.encode())
    levels = {"face": "A face", "house": "A house"}
    edit_json(root / "task-rest_events.json", trial_type={"Levels": levels})
    write(root / "stimuli/pictures/face.png", b"a face")
    write(
        root / f"{EEG}_recording-pulse_physio.tsv.gz", gzip.compress(b"1\n2\n", mtime=0)
    )
    write(
        root / f"{EEG}_recording-pulse_physio.tsv.gz".replace("-01", "-03"),
        gzip.compress(b"3\n", mtime=0),
    )
    physio = {"SamplingFrequency": 1, "StartTime": 0, "Columns": ["cardiac"]}
    edit_json(root / "task-rest_recording-pulse_physio.json", **physio)
    write(root / "sub-01/ses-a/beh/sub-01_ses-a_task-quiz_beh.tsv", b"trial_type\nx\n")
    write(root / "phenotype/mood.tsv", b"participant_id\tmood\nsub-01\t1\nsub-03\t2\n")
    edit_json(root / "phenotype/mood.json", mood={"Description": "From 1 to 5"})


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    """The source, its derivative and the hand-over. Subject 03 is not cleaned."""
    base = tmp_path_factory.mktemp("rich")
    root, out, new = base / "source", base / "out", base / "new"
    write_rich_dataset(root)
    study = clean_study([root / "sub-01", root / "sub-02"], out, repair=True)
    assert str(study) == "2 cleaned"
    assert "BAD_" in (out / f"{EEG}_desc-clean_events.tsv").read_text()
    hand_over(out, new)
    return {"source": root, "derivative": out, "handed": new}


@pytest.mark.parametrize("which", ["source", "derivative", "handed"])
def test_the_validator_finds_no_error(folders, which):
    if not (validator := shutil.which("bids-validator-deno")):
        assert os.environ.get("CI") != "true", "bids-validator-deno is missing"
        pytest.skip("needs bids-validator-deno")
    quiet = {**os.environ, "DENO_NO_UPDATE_CHECK": "1"}
    command = [validator, "--json", folders[which]]
    done = subprocess.run(command, capture_output=True, env=quiet)
    issues = json.loads(done.stdout)["issues"]["issues"]
    assert [each for each in issues if each["severity"] == "error"] == []


@pytest.mark.parametrize(("which", "desc"), [("derivative", "clean"), ("handed", None)])
def test_what_the_sidecars_name_is_there(folders, which, desc):
    root, folder = folders["source"], folders[which]
    path = mne_bids.BIDSPath("02", "a", "rest", datatype="meg", root=root)
    ours = path.copy().update(root=folder, description=desc, suffix="meg")
    room = ours.find_empty_room()
    assert room.root == folder
    assert_array_equal(data_of(room.fpath), data_of(path.find_empty_room().fpath))
    assert (folder / "stimuli/pictures/face.png").read_bytes() == b"a face"

    description = json.loads((folder / "dataset_description.json").read_bytes())
    assert description["License"] == "CC0"
    assert description["SourceDatasets"][0]["DOI"] == "doi:10.1/x"
    (uri,) = json.loads(ours.update(extension=".json").fpath.read_bytes())["Sources"]
    _, link, name = uri.split(":")
    place = url2pathname(urlparse(description["DatasetLinks"][link]).path)
    assert Path(place, name) == root / f"{MEG}_meg.fif"


@pytest.mark.filterwarnings("ignore")  # mne-bids', on what the simulation lacks
def test_the_hand_over_keeps_the_rest_of_the_dataset(folders):
    root, new = folders["source"], folders["handed"]
    for name in (
        f"{EEG}_recording-pulse_physio.tsv.gz",
        "task-rest_recording-pulse_physio.json",
        "sub-01/ses-a/beh/sub-01_ses-a_task-quiz_beh.tsv",
        "CHANGES",
    ):
        assert (new / name).read_bytes() == (root / name).read_bytes()
    assert (new / "README").read_text().startswith("Faces and houses.")
    assert (new / "phenotype/mood.tsv").read_text().split()[2:] == ["sub-01", "1"]
    assert not (new / "sub-03").exists()
    assert "A. Bell" in " ".join(mne_bids.make_report(new, verbose="error").split())


def test_a_sidecar_cannot_name_files_outside_its_dataset(tmp_path, no_report):
    root, out = tmp_path / "in" / "source", tmp_path / "deep" / "out"
    write_bids(root, session="a")
    write(root.parent / "private.txt", b"not of the dataset")
    (root / "stimuli").mkdir()
    events = EVENTS.replace("pictures/face.png", "../../private.txt")
    write(root / f"{EEG}_events.tsv", events.encode())
    assert not clean_study(root, out).failed
    assert not list(out.parent.rglob("private.txt"))


@pytest.mark.parametrize(
    "events",
    [
        "onset\tduration\ttrial_type\tvalue\n1.0\t0\tn/a\t7\n30.0\t0\tn/a\t8\n",
        "onset\tduration\tvalue\n1.0\t0\t7\n30.0\t0\t8\n",
        "onset\tduration\ttrial_type\tvalue\n1.0\t0\tgo\t7\n5.0\t1.0\tBAD_manual\t8\n",
    ],
    ids=["no types", "values alone", "the same onset"],
)
@pytest.mark.usefixtures("no_report")
def test_an_edited_derivative_keeps_the_events_and_is_valid(tmp_path, events):
    root, out = tmp_path / "source", tmp_path / "out"
    raw = faulty()
    raw.info["line_freq"] = 60
    path, stem = write_bids(root, raw, session="a"), out / EEG
    write(root / f"{EEG}_events.tsv", events.encode())
    assert not clean_study(root, out, repair=True).failed
    with open(f"{stem}_faults.tsv", "a") as stream:
        stream.write("all\t5\t4\tbad\n")
    assert not apply_study(out).failed
    before, after = (
        {
            (m["onset"], round(m["duration"], 1), m["description"])
            for m in each.annotations
        }
        for each in (read_bids(path), read_bids(path, root=out, description="clean"))
    )
    assert len(before) == 2
    assert before <= after
    assert (5, 4, "BAD_manual") in after
    test_the_validator_finds_no_error({"edited": out}, "edited")
