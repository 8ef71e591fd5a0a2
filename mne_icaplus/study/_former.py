# type: ignore
"""What review/ imports until it has switched to apply_in_turn. To be deleted then."""

from . import _jobs
from ._study import _run as run_study  # noqa: F401


class Job:
    def __init__(self, name, folder):
        self.names, self._job = (name,), _jobs.Job((name,), folder)

    def run(self):
        return self._job.run()[0]

    def failure(self, error):
        return self._job.failure(error)[0]
