import os
import signal
import threading
import time

import pytest

import fastbvs
from bench.rival_problems import cancelling, rival_data
from fastbvs.sampling.run import cluster as clusters
from fastbvs.sampling.run import driver
from fastbvs.sampling.run.cluster import run_jobs

dask, distributed = pytest.importorskip("dask"), pytest.importorskip("distributed")


def local_cluster(**settings):
    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    return distributed.LocalCluster(
        threads_per_worker=1, protocol="tcp://", scheduler_kwargs=scheduler, **local | settings
    )


@pytest.fixture(scope="module")
def client():
    with (
        # By default a killed worker is given up after 15 s, less than a busy machine takes to restart it.
        dask.config.set({"distributed.deploy.lost-worker-timeout": "10m"}),
        local_cluster(n_workers=2) as cluster,
        distributed.Client(cluster, set_as_default=False) as connection,
    ):
        yield connection


@pytest.fixture
def empty():
    """The client of a cluster with no workers. They would run in this process, so they start at once."""
    with (
        local_cluster(n_workers=0, processes=False) as cluster,
        distributed.Client(cluster, set_as_default=False) as connection,
    ):
        # Should a test wait for ever, this makes it fail.
        (alarm := threading.Timer(120, connection.close)).start()
        yield connection
        alarm.cancel()


def test_a_cluster_draws_what_threads_draw_and_gets_x_once(quick, same_draws, client, monkeypatch, tmp_path):
    expected, sent, scatter = quick(chains=3), [], distributed.Client.scatter
    monkeypatch.setattr(
        distributed.Client, "scatter", lambda *given, **how: sent.append(how) or scatter(*given, **how)
    )
    quick(chains=3, draws=20, client=client, out=tmp_path / "run.h5")
    assert len(sent) == 1
    assert not sent[0].get("broadcast")  # Dask's memory manager forbids it
    same_draws(fastbvs.resume(tmp_path / "run.h5", draws=60, client=client.scheduler.address), expected)


def test_a_cluster_repeats_the_background_and_the_jumps_between_rivals(quick, same_draws, client):
    X, y = rival_data([cancelling(2, 0.05)] * 2, 0, 200, 100)
    settings = {"X": X, "y": y, "groups": None, "model": fastbvs.Model.recommended()}
    expected = quick(**settings)
    assert len(expected.settings.modes) > 1
    same_draws(quick(**settings, client=client), expected)


@pytest.mark.parametrize("victims", [1, 2])
def test_killing_workers_changes_no_draw(quick, same_draws, client, monkeypatch, victims):
    expected = quick(draws=1500)
    client.wait_for_workers(2, timeout=300)
    alive, usual = list(client.run(os.getpid).values())[:victims], driver.Driver._commit

    def commit(self):
        usual(self)
        while alive and 0 < min(self.store.lengths) < 1500:
            os.kill(alive.pop(), signal.SIGKILL)

    monkeypatch.setattr(driver.Driver, "_commit", commit)
    monkeypatch.setattr(driver, "COMMIT_SECONDS", 0.0)
    monkeypatch.setattr(driver, "BLOCK_BYTES", 20_000)
    same_draws(quick(draws=1500, client=client), expected)
    assert not alive


def test_an_adaptive_cluster_is_woken_from_zero(quick, same_draws, empty):
    empty.cluster.adapt(minimum=0, maximum=1, interval="50ms")
    same_draws(quick(client=empty), quick())
    assert dict(run_jobs(pow, 2, [3, 4], client=empty)) == {0: 8, 1: 16}


def test_jobs_outlive_many_generations_of_workers(empty, monkeypatch):
    """As at a queue's time limit. The last job is lost more often than any job may be without progress."""
    monkeypatch.setattr(clusters, "POLL_SECONDS", 0.05)
    monkeypatch.setattr(clusters, "MOST_ATTEMPTS", 3)
    empty.cluster.scale(1)
    found = {}
    for position, result in run_jobs(
        lambda base, job: time.sleep(0.2) or base + job, 10, range(5), client=empty
    ):
        found[position] = result
        old = set(empty.nthreads())
        for worker in list(empty.cluster.workers.values()):
            empty.sync(worker.close)
        empty.cluster.scale(len(empty.cluster.worker_spec) + 1)
        while not set(empty.nthreads()) - old:
            time.sleep(0.02)
    assert found == {job: 10 + job for job in range(5)}


def test_a_job_that_is_always_lost_ends_in_an_error(empty, monkeypatch):
    def unreachable(shared, job):
        raise ConnectionResetError("no route")

    monkeypatch.setattr(clusters, "POLL_SECONDS", 0.01)
    empty.cluster.scale(1)
    with pytest.raises(OSError, match=r"keeps losing a job \(no route"):
        list(run_jobs(unreachable, None, [1], client=empty))


def test_waiting_for_a_worker_can_be_stopped(empty):
    with pytest.raises(InterruptedError):
        clusters.Cluster(empty, None, iter([False, True]).__next__).call(print)


def test_large_data_do_not_draw_all_jobs_to_one_worker(client):
    class Large:
        def __sizeof__(self):
            return 10**8

    client.wait_for_workers(2, timeout=300)
    places = run_jobs(lambda shared, job: time.sleep(0.2) or os.getpid(), Large(), range(2), client=client)
    assert len({pid for _, pid in places}) == 2


def test_workers_of_another_version_are_refused(quick, client):
    def pose_as(version):
        import fastbvs

        fastbvs.__version__ = version

    client.wait_for_workers(2, timeout=300)
    cluster = clusters.Cluster(client, 2)
    assert cluster.call(pow, 3) == 8
    try:
        client.run(pose_as, "0.0.9", workers=list(client.nthreads())[:1])
        with pytest.raises(fastbvs.InputError, match=r"127\.0\.0\.1.* has fastbvs 0\.0\.9\. Install"):
            quick(client=client)
        client.run(pose_as, "0.0.9")
        with pytest.raises(fastbvs.InputError, match=r"has fastbvs 0\.0\.9"):  # as if they had joined late
            cluster.call(pow, 3)
    finally:
        client.run(pose_as, fastbvs.__version__)
