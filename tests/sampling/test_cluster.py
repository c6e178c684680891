import os
import signal

import pytest

import fastbvs
from fastbvs.sampling.run import driver

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client():
    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, scheduler_kwargs=scheduler, **local
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as connection,
    ):
        yield connection


def test_a_cluster_draws_what_threads_draw_and_gets_x_once(quick, same_draws, client, monkeypatch, tmp_path):
    expected, sent, scatter = quick(chains=3), [], distributed.Client.scatter
    monkeypatch.setattr(
        distributed.Client, "scatter", lambda *given, **how: sent.append(1) or scatter(*given, **how)
    )
    quick(chains=3, draws=20, client=client, out=tmp_path / "run.h5")
    assert len(sent) == 1
    same_draws(fastbvs.resume(tmp_path / "run.h5", draws=60, client=client.scheduler.address), expected)


@pytest.mark.parametrize("victims", [1, 2])
def test_killing_workers_changes_no_draw(quick, same_draws, client, monkeypatch, victims):
    expected = quick(draws=1500)
    client.wait_for_workers(2)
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
