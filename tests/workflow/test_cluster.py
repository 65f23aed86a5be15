import os
import subprocess
import sys
import threading
import time
import warnings
from functools import cache
from pathlib import Path

import dask
import pytest
import xarray as xr
from examples.studies import SLOW, study

import bayesrel as br


@cache
def on_one_core():
    return study(*SLOW, replicates=100)


def local_cluster(workers):
    from distributed import LocalCluster

    return LocalCluster(n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)


def test_dask_refuses_a_worker_with_another_version(tmp_path):
    def pretend():
        import bayesrel._version

        bayesrel._version.__version__ = "9.9"

    with local_cluster(1) as cluster, cluster.get_client() as client:
        client.run(pretend)
        with pytest.raises(br.InputError, match="worker's bayesrel is 9.9.*Install the same"):
            study(*SLOW, replicates=20, client=client, checkpoint=tmp_path)
    assert not list(tmp_path.glob("*-*.json"))


@pytest.mark.long
def test_dask_says_when_it_has_no_workers_and_when_the_scheduler_is_lost(tmp_path):
    with local_cluster(0) as cluster, warnings.catch_warnings():
        notes = []

        def on_warning(message, *_, **__):
            if "no workers" in str(message):
                notes.append(message)
                cluster.scale(1)

        def close_part_way():
            deadline = time.monotonic() + 120
            while len(list(tmp_path.glob("*-*.json"))) < 2 and time.monotonic() < deadline:
                time.sleep(0.005)
            cluster.sync(cluster.scheduler.close)

        warnings.simplefilter("always")
        warnings.showwarning = on_warning
        closer = threading.Thread(target=close_part_way)
        closer.start()
        with pytest.raises(br.InputError, match="scheduler was lost.*resumes"):
            study(*SLOW, replicates=100, client=cluster.scheduler_address, checkpoint=tmp_path)
        closer.join()
        with dask.config.set({"distributed.comm.timeouts.connect": "0.5s"}):  # or it seeks the scheduler for 30 s
            cluster.close()
    assert len(notes) == 1
    xr.testing.assert_identical(study(*SLOW, replicates=100, checkpoint=tmp_path), on_one_core())


def test_dask_with_a_worker_killed_part_way(tmp_path):
    with local_cluster(2) as cluster, cluster.get_client() as client:
        victim, finished_at_kill = next(iter(client.run(os.getpid).values())), []

        def kill():
            deadline = time.monotonic() + 120
            while len(list(tmp_path.glob("*-*.json"))) < 2 and time.monotonic() < deadline:
                time.sleep(0.005)
            os.kill(victim, 9)
            finished_at_kill.append(len(list(tmp_path.glob("*-*.json"))))

        killer = threading.Thread(target=kill)
        killer.start()
        result = study(*SLOW, replicates=100, client=cluster.scheduler_address, checkpoint=tmp_path)
        killer.join()
        assert 2 <= finished_at_kill[0] < 10
        xr.testing.assert_identical(result, on_one_core())
        xr.testing.assert_identical(study(*SLOW, replicates=20, client=client), study(*SLOW, replicates=20))


def test_dask_refuses_a_worker_that_lacks_bayesrel(tmp_path):
    import distributed

    # With -S no .pth file is read, so the worker has every other package, and not this checkout.
    env = os.environ | {"PYTHONPATH": str(Path(distributed.__file__).parent.parent)}
    python = [sys.executable, "-S"]
    if not subprocess.run([*python, "-c", "import bayesrel"], env=env, cwd=tmp_path, capture_output=True).returncode:
        pytest.skip("bayesrel is installed among the other packages")
    with local_cluster(0) as cluster, cluster.get_client() as client:
        command = [*python, "-m", "distributed.cli.dask_worker", cluster.scheduler_address, "--host", "127.0.0.1"]
        worker = subprocess.Popen([*command, "--no-nanny", "--no-dashboard"], env=env, cwd=tmp_path)
        try:
            client.wait_for_workers(1, timeout=60)
            with warnings.catch_warnings():
                warnings.filterwarnings("error", ".*has no workers")  # so that a worker's death ends the test
                with pytest.raises(br.InputError, match="worker's bayesrel is an earlier version, or none"):
                    study(*SLOW, replicates=20, client=client)
        finally:
            worker.terminate()
            worker.wait()
