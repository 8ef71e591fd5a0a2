"""Clean a folder on a loopback cluster, killing a worker that holds a job."""

import sys
import threading
import time

if __name__ == "__main__":
    import psutil
    from distributed import Client, LocalCluster

    from mne_icaplus.cli import main

    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        killed = []

        def kill_a_busy_worker():
            while not (
                busy := [name for name, keys in client.processing().items() if keys]
            ):
                time.sleep(0.05)
            time.sleep(1)
            (worker,) = (
                w for w in cluster.workers.values() if w.worker_address == busy[0]
            )
            psutil.Process(worker.pid).kill()
            killed.append(worker)

        threading.Thread(target=kill_a_busy_worker, daemon=True).start()
        folder, address = sys.argv[1], cluster.scheduler_address
        status = main(
            ["clean", f"{folder}/in", "-o", f"{folder}/dask", "--scheduler", address]
        )
    sys.exit(status or not killed)
