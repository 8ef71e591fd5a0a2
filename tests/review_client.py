"""The review as its pages use it, without a browser, and a study with faults."""

import json
import shutil
import time
from functools import cache
from http.client import HTTPConnection
from urllib.parse import urlencode, urlsplit

import mne
import numpy as np
from helpers import CAP, small_simulation
from study_helpers import with_channel

from mne_icaplus import clean_study


@cache
def _cleaned(base):
    simulation = small_simulation()
    raw, heart = simulation.raw.copy(), simulation.artifacts["heartbeat"][0]
    raw[CAP.index("P8")] = np.random.default_rng(0).normal(0, 2e-4, raw.n_times)
    with_channel(raw, "ECG", "ecg", 1e-3 * heart / np.ptp(heart))
    raw.set_annotations(mne.Annotations(range(2, 38, 2), 0, ["left", "right"] * 9))
    (folder := base / "faulty").mkdir()
    raw.save(folder / "a_raw.fif", fmt="double")
    assert not clean_study(folder, folder / "out", repair=True).failed
    return folder


def copy_of_faulty_study(tmp_path_factory):
    """Return the output folder of a repaired Raw with events, an ECG and a loose P8."""
    folder = tmp_path_factory.mktemp("copy")
    shutil.copytree(
        _cleaned(tmp_path_factory.getbasetemp()), folder, dirs_exist_ok=True
    )
    return folder / "out"


class Client:
    """Asks what the pages ask, about one recording."""

    def __init__(self, url, name="a"):
        self.url = urlsplit(url)
        listed = self.get("study")["recordings"]
        self.key = next(each["key"] for each in listed if each["name"] == name)

    def send(self, method, path, body=None, **headers):
        connection = HTTPConnection(self.url.netloc)
        try:
            connection.request(method, path, body and json.dumps(body), headers)
            response = connection.getresponse()
            return response.status, response.read()
        finally:
            connection.close()

    def ask(self, method, name, body=None, expected=200):
        status, content = self.send(method, f"{self.url.path}api/{name}", body)
        assert status == expected, content
        return json.loads(content)

    def get(self, name, expected=200, **query):
        if name not in ("study", "progress"):
            query["key"] = self.key
        return self.ask("GET", f"{name}?{urlencode(query)}", expected=expected)

    def post(self, name, /, expected=200, **body):
        body = {"key": self.key, "version": self.get("state")["version"], **body}
        return self.ask("POST", name, body, expected)

    def apply(self):
        progress = self.ask("POST", "apply", {"key": None})
        while progress["running"]:
            time.sleep(0.05)
            progress = self.get("progress")
        return progress

    def plot(self, name, expected=200, **query):
        chosen = json.dumps(self.get("state")["chosen"])
        return self.get(name, expected, chosen=chosen, **query)

    def traces(self, **view):
        default = {"kind": "eeg", "rows": [0], "start": 0, "duration": 10}
        view = {**default, "width": 2000, "high_pass": False, **view}
        return self.plot("traces", view=json.dumps(view))
