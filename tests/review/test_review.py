import csv
import os
import re
import shutil
import subprocess
import sys
from unittest.mock import Mock
from urllib.request import ProxyHandler, build_opener

import mne
import numpy as np
import pytest
from helpers import CAP, ROOT, small_simulation
from numpy.testing import assert_allclose, assert_array_equal
from proxied import behind_proxy, running
from review_client import Client
from studies import ODD, component_of, copy_of_study, data_of, record_of, serving

from mne_icaplus import apply_study, clean_study
from mne_icaplus.cli import main
from mne_icaplus.plugin import channel_matrices
from mne_icaplus.recording import band_pass
from mne_icaplus.review import ReviewServer, _editing, _state


@pytest.fixture
def out(tmp_path_factory):
    return copy_of_study(tmp_path_factory)


@pytest.fixture
def client(out, no_report):  # in this order, so that the shared study has its reports
    with serving(out) as url:
        yield Client(url)


def table_of(out):
    with (out / "study.tsv").open(encoding="utf-8") as stream:
        return list(csv.DictReader(stream, delimiter="\t"))


def test_strangers_get_403_and_change_nothing(out, client):
    root, table = client.url.path, (out / "a_components.tsv").read_bytes()
    body = {"key": client.key, "version": client.get("state")["version"]}
    body |= {"component": 0, "label": "other"}
    for prefix, headers in (
        ("/", {}),
        (f"{root[:-2]}/", {}),
        (f"{root[:-1]}x/", {}),
        (root, {"Host": "example.org"}),
        (root, {"Host": "127.0.0.1.example.org"}),
        (root, {"Origin": "http://example.org"}),
        (root, {"Origin": "http://127.0.0.1:1"}),
        (root, {"Origin": "null"}),
    ):
        for method in ("GET", "OPTIONS"):
            assert client.send(method, prefix, **headers)[0] == 403
        assert client.send("POST", f"{prefix}api/decide", body, **headers)[0] == 403
    assert (out / "a_components.tsv").read_bytes() == table
    tunnel = {"Host": "localhost:9", "Origin": "http://localhost:9"}
    assert client.send("POST", f"{root}api/decide", body, **tunnel)[0] == 200
    assert client.send("GET", root[:-1])[0] == 302


@pytest.mark.parametrize("strips", [True, False])
@pytest.mark.parametrize("passes_host", [True, False])
def test_it_works_behind_a_proxy_that_it_was_told_of(out, strips, passes_host):
    with behind_proxy(out, strips=strips, passes_host=passes_host) as link:
        client = Client(link)
        body = {"key": client.key, "version": client.get("state")["version"]}
        body |= {"component": 5, "label": "other"}
        path, own = f"{client.url.path}api/decide", f"http://{client.url.netloc}"
        assert client.send("POST", path, body, Origin="http://example.org")[0] == 403
        assert client.send("POST", path, body, Origin=own)[0] == 200
        assert client.get("state")["chosen"]["5"] == "other"
        assert client.send("GET", f"{client.url.path[:-2]}/")[0] == 403
        with build_opener(ProxyHandler({})).open(link[:-1]) as page:
            assert page.url == link


def test_a_public_address_admits_only_its_own_host_and_origin(out):
    hub = {"Host": "hub.example.org", "Origin": "https://hub.example.org"}
    for public, status in ((None, 403), ("https://Hub.example.org:443/p/{port}", 200)):
        with running(ReviewServer(out, public_url=public)) as server:
            host, port = server.server_address
            assert host == "127.0.0.1"
            client = Client(f"http://{host}:{port}/{server.secret}/")
            answer = client.send("GET", client.url.path, **hub)
            assert answer[0] == status
            assert public or b"--public-url" in answer[1]
            assert b"whole link" in client.send("GET", "/", **hub)[1]
            for changed in (
                {"Host": "example.org", "X-Forwarded-Host": hub["Host"]},
                {"Origin": "http://hub.example.org"},
                {"Origin": "https://hub.example.org:8443"},
            ):
                assert client.send("GET", client.url.path, **hub | changed)[0] == 403
    assert server.url == f"https://hub.example.org/p/{port}/{server.secret}/"
    for public, words in (
        ("hub.example.org/{port}", "Write http:// or https://"),
        ("https://hub.example.org/{port}?token=1", "and nothing else"),
        ("https://hub.example.org/proxy/8765/", "Give --port too"),
    ):
        with pytest.raises(ValueError, match=words):
            ReviewServer(out, public_url=public)


def test_get_changes_nothing_and_stays_in_the_study(out, client):
    root = client.url.path
    before = {path: path.stat().st_mtime_ns for path in out.parent.rglob("*")}
    for name in ("", "study.tsv", "methods.txt", f"report?key={client.key}"):
        assert client.send("GET", root + name)[0] == 200
    client.get("recording"), client.traces(), client.plot("overview")
    for name in (
        *(
            "api/apply",
            "api/decide",
            "../a_raw.fif",
            "%2e%2e/a_raw.fif",
            "../_server.py",
        ),
        *(str(out.parent / "a_raw.fif"), "report?key=../out/a", "api/state?key=a"),
    ):
        assert client.send("GET", root + name)[0] == 404
    assert {path: path.stat().st_mtime_ns for path in out.parent.rglob("*")} == before
    if os.name == "posix":
        (out / "a_report.html").unlink()
        (out / "a_report.html").symlink_to(out.parent / "a_raw.fif")
        assert client.send("GET", f"{root}report?key={client.key}")[0] == 404


def test_the_traces_are_what_apply_writes(out, client, tmp_path):
    client.post("decide", component=component_of(out, "ecg"), label=None)
    assert client.post("decide", component=7, label="other")["pending"]
    shown = client.traces(rows=[3, 0], start=5)
    assert (shown["names"], shown["span"][0]) == ([CAP[3], CAP[0]], 5)

    shutil.copytree(out, tmp_path / "out")
    apply_study(tmp_path / "out")
    progress = client.apply()
    assert (progress["applied"], progress["failures"]) == (1, [])
    assert not client.get("state")["pending"]
    cleaned = data_of(out / "a_clean_raw.fif")
    assert_array_equal(cleaned, data_of(tmp_path / "out" / "a_clean_raw.fif"))
    change = 1e6 * (data_of(out.parent / "a_raw.fif") - cleaned)[[3, 0], 800:2400]
    assert_allclose(np.subtract(shown["before"], shown["after"]), change, atol=0.02)
    assert "overruled for 2 components" in (out / "methods.txt").read_text("utf-8")

    whole = client.plot("component", index=7)
    assert np.corrcoef(whole["course"], whole["subtracted"])[0, 1] > 0.99


def test_a_sign_off_reaches_the_studys_files_without_an_apply(out, client):
    def is_told():
        row = next(row for row in table_of(out) if row["recording"] == "a")
        is_in_methods = "reviewed" in (out / "methods.txt").read_text("utf-8")
        assert is_in_methods == (row["reviewed"] == "True")
        return is_in_methods

    client.post("decide", component=5, label="other")
    client.apply()
    assert not is_told()
    client.post("reviewed", reviewed=True)
    assert is_told()
    client.post("undo")
    assert not is_told()


def test_a_channels_name_with_a_colon_opens(tmp_path, no_report):
    raw = small_simulation().raw.copy().rename_channels({"Fp1": "EEG:FPz"})
    raw.save(tmp_path / "a_raw.fif")
    assert not clean_study(tmp_path, tmp_path / "out").failed
    with serving(tmp_path / "out") as url:
        client = Client(url)
        assert len(client.get("recording")["components"]) == len(CAP)
        assert client.traces()["names"] == ["EEG:FPz"]


def test_a_switch_takes_its_components_along_and_undo_brings_them_back(out, client):
    tables = {path: path.read_bytes() for path in out.glob("a_*.tsv")}
    client.post("decide", component=5, label="eog")
    client.post("decide", component=7, label="other")
    for name in ("eog", "other"):
        state = client.post("switch", name=name, on=False)
        assert name not in state["chosen"].values()
        assert not state["switches"].get(name)
    shown = client.traces(duration=40, high_pass=True)
    assert np.std(shown["after"]) > 0.8 * np.std(shown["before"])  # the blinks are back
    client.post("switch", 400, name="brain", on=True)
    for _ in range(4):
        client.post("undo")
    assert {path: path.read_bytes() for path in tables} == tables


def test_the_image_is_of_the_files_and_is_locked_to_the_beats(out, client):
    index = component_of(out, "ecg")
    detail = client.plot("detail", index=index)
    assert [name for name, _ in detail["locks"]] == ["pieces", "beats"]
    assert detail["lock"] == "beats"
    before = np.abs(detail["image"]["mean"][0])
    times = np.linspace(*detail["image"]["span"], len(before))
    assert abs(times[before.argmax()]) < 0.03
    assert before.max() > 2  # deviations
    assert 30 < detail["image"]["n_rows"] < 70  # in 40 s

    unmixing = channel_matrices(mne.preprocessing.read_ica(out / "a_ica.fif"))[0]
    paths = out.parent / "a_raw.fif", out / "a_clean_raw.fif"
    pair = np.array([unmixing[index] @ data_of(path) for path in paths])
    pair = band_pass(pair, [slice(0, 6400)], 160, 1, None)
    means = pair.reshape(2, 20, 320).mean(axis=1) / pair[0].std()
    shown = client.plot("detail", index=index, lock="pieces")["image"]["mean"]
    assert_allclose(shown, _state.bin_means(means, 300, axis=1), atol=0.002)


def test_the_largest_change_is_a_blink(out, client):
    change = (data_of(out.parent / "a_raw.fif") - data_of(out / "a_clean_raw.fif"))[0]
    overview = client.plot("overview")
    at = round(160 * overview["largest"][0])
    assert np.ptp(change[at - 40 : at + 40]) > 0.7 * np.ptp(change)
    assert overview["names"][overview["ranking"][0]].startswith("Fp")


def test_undo_restores_the_bytes_and_edits_elsewhere_are_kept(out, client):
    table = out / "a_components.tsv"
    original = table.read_bytes()
    client.post("decide", component=5, label="muscle")
    assert client.post("reviewed", reviewed=True)["reviewed"]
    assert client.post("undo")["chosen"]["5"] == "muscle"
    assert not client.post("undo")["can_undo"]
    assert table.read_bytes() == original

    stale = client.post("decide", component=5, label="muscle")["version"]
    table.write_bytes(edited := table.read_bytes().replace(b"\tgood\t", b"\tbad\t", 1))
    refusal = client.post("decide", 409, version=stale, component=6, label="eog")
    assert "edited elsewhere" in refusal["error"]
    client.post("undo", 409, version=stale)
    client.post("undo", 400)
    client.post("reviewed", 409, version=stale, reviewed=True)
    for component, label in ((99, "eog"), (-1, "eog"), (0, "brain"), (True, "eog")):
        client.post("decide", 400, component=component, label=label)
    assert table.read_bytes() == edited


def test_problems_are_told_and_the_rest_goes_on(out, client, monkeypatch):
    def locked(*_):
        raise PermissionError(13, "Permission denied")

    with monkeypatch.context() as patch:
        patch.setattr(_editing, "write_atomically", locked)
        assert (
            "not saved" in client.post("decide", 500, component=5, label="eog")["error"]
        )
    (out.parent / "a_raw.fif").unlink()
    assert "is missing" in client.plot("overview", 400)["error"]
    assert len(client.get("recording")["components"]) == len(CAP)
    client.post("decide", component=5, label="eog")
    assert "is missing" in client.apply()["failures"][0]

    (out / "a_components.tsv").write_text("component\tstatus\n0\tmaybe\n")
    state = client.get("state")
    assert state["version"] is None
    assert "row 2" in state["problems"][0]


def test_an_unexpected_error_is_told_without_its_python_name(client, monkeypatch):
    for error, words in ((MemoryError, "not enough memory"), (KeyError, "unexpected")):
        monkeypatch.setattr(_state.ReviewState, "__init__", Mock(side_effect=error))
        message = client.plot("overview", 500)["error"]
        assert words in message
        assert error.__name__ not in message


def test_epochs_lie_end_to_end(out):
    with serving(out) as url:
        marks = Client(url, ODD).traces(start=3)["marks"]
    assert [onset for onset, *_ in marks] == [4, 8, 12]


def test_a_study_of_format_1_opens(tmp_path, no_report):
    shutil.copytree(ROOT / "tests" / "format_1", tmp_path, dirs_exist_ok=True)
    with serving(tmp_path) as url:
        client = Client(url)
        assert not client.get("recording")["has_probabilities"]
        assert not client.get("state")["checked"]
        shown = client.traces(duration=60)
        assert np.std(shown["after"]) < 0.6 * np.std(shown["before"])
        client.post("decide", component=2, label="other")
        assert client.apply()["applied"] == 1
    assert record_of(tmp_path)["removed_components"] == {"0": "eog", "2": "other"}


def test_the_command_prints_its_link_and_a_kill_loses_nothing(out):
    command = [sys.executable, "-m", "mne_icaplus", "review", out, "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            url = process.stdout.readline().strip()
            assert re.fullmatch(r"http://127\.0\.0\.1:\d+/[\w-]{32}/", url)
            Client(url).post("decide", component=5, label="other")
        finally:
            process.kill()
    apply_study(out)
    assert record_of(out)["removed_components"]["5"] == "other"


def test_the_command_says_why_it_cannot_start(out, client, tmp_path, capsys):
    for arguments, words in (
        ([tmp_path], "no cleaned recording"),
        ([out, "--port", client.url.port], "Choose another with --port"),
        ([out, "--port", 70000], "from 0 to 65535"),
    ):
        assert main(["review", "--no-browser", *map(str, arguments)]) == 2
        assert words in capsys.readouterr().err
