"""Run a study's jobs here, in processes or on a Dask cluster, and show their progress."""

from ._running import run_jobs

__all__: list[str] = []
