"""Parallel sweeps. The expected table is the one that a single process gives."""

import os
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor

import pytest
from pandas.testing import assert_frame_equal

import hirs_opt as ho
from hirs_opt.study import workers

pytestmark = pytest.mark.filterwarnings("ignore:.* points failed")

BASE = ho.Scenario(budget=400)
OVER = {"rician": ["0 dB", "los"], "alpha_min": [1, 2, 30]}  # The last is above alpha_max.


def assert_same(table, expected):
    assert_frame_equal(*(t.drop(columns="seconds") for t in (table, expected)), check_exact=True)


def test_two_processes_equal_one_after_a_solve_and_survive_a_death():
    ho.solve(BASE, method="milp")  # A forked worker could hang after this.
    parent = os.getpid()

    def few(model):
        if model.scenario.budget == 300 and os.getpid() != parent:
            os._exit(1)
        model.add_constraint("few", model.n_active <= 20)

    over = {"budget": [100, 200, 300, 400, 500]}
    serial = ho.sweep(BASE, over, method="milp", customize=few)
    parallel = ho.sweep(BASE, over, method="milp", customize=few, jobs=2)
    assert_same(parallel.drop(index=2), serial.drop(index=2))
    assert set(serial["status"]) == {"optimal"}
    assert parallel["status"][2] == "failed"
    assert "TerminatedWorkerError" in parallel["reason"][2]


def test_a_dask_cluster_equals_one_process(cli):
    distributed = pytest.importorskip("distributed")
    unwatched = {"worker.profile.enabled": False, "admin.system-monitor.gil.enabled": False}
    with (
        pytest.importorskip("dask").config.set(
            {f"distributed.{k}": v for k, v in unwatched.items()}
        ),
        distributed.LocalCluster(
            n_workers=1,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # Its health port, not 8787.
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        seeded = {"over": {"seed": [1, 2], "budget": [40]}, "problem": "p1", "draws": 200}
        assert_same(ho.sweep(BASE, **seeded, executor=client), ho.sweep(BASE, **seeded))
        cli(
            *("sweep", "--set=budget=400", "--over=rician=0dB,los", "--over=alpha_min=1,2,30"),
            *("--method=minlp", "--scheduler", cluster.scheduler_address, "-o", "out.csv"),
        )
        assert cluster.scheduler.n_tasks == 2 + 6
    assert_same(ho.load_sweep("out.csv"), ho.sweep(BASE, OVER, method="minlp"))


def test_a_lost_scheduler_is_named_and_not_blamed_on_the_workers():
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None}
    health = {"dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=0, scheduler_kwargs=health, **local) as cluster,
        distributed.Client(cluster.scheduler_address, set_as_default=False, timeout=2) as client,
    ):

        def stop_once_busy():
            while not cluster.scheduler.tasks:
                time.sleep(0.01)
            cluster.close()

        threading.Thread(target=stop_once_busy, daemon=True).start()
        for _ in ("during the sweep", "before it"):
            table = ho.sweep(BASE, {"budget": [10, 20]}, method="minlp", executor=client)
            assert set(table["status"]) == {"failed"}
            assert all(
                "scheduler was lost" in why and "worker" not in why for why in table["reason"]
            )


def test_a_row_that_never_arrives_from_a_lost_scheduler_does_not_hang():
    class Client:
        status, scheduler_comm = "running", None

        def get_executor(self, pure):
            return self

        def submit(self, *task):
            self.status = "connecting"
            return Future()

    table = ho.sweep(BASE, {"budget": [10]}, method="minlp", executor=Client())
    assert "scheduler was lost" in table["reason"][0]


def test_threads_equal_one_process():
    with ThreadPoolExecutor(2) as threads:
        table = ho.sweep(BASE, OVER, method="minlp", executor=threads)
    assert_same(table, ho.sweep(BASE, OVER, method="minlp"))


def test_an_executor_that_breaks_costs_only_the_unfinished_rows():
    class Brittle(ThreadPoolExecutor):
        left = 2

        def submit(self, *task):
            self.left -= 1
            if self.left < 0:
                self.shutdown()
            return super().submit(*task)

    table = ho.sweep(BASE, {"budget": [10, 20, 30]}, method="minlp", executor=Brittle(1))
    assert table["status"].tolist() == ["optimal", "optimal", "failed"]


def test_a_worker_with_other_versions_gives_no_numbers(monkeypatch):
    ours = workers.versions()
    answers = iter([ours, ours | {"pyscipopt": "0.1"}])
    monkeypatch.setattr(workers, "versions", lambda: next(answers))
    with ThreadPoolExecutor(1) as threads:
        table = ho.sweep(BASE, {"budget": [10]}, method="minlp", executor=threads)
    assert table["status"][0] == "failed"
    assert "pyscipopt 0.1" in table["reason"][0]


def test_a_function_that_cannot_travel_is_refused():
    lock = threading.Lock()
    with pytest.raises(ho.InputError, match="cannot be sent"):
        ho.sweep(BASE, {"budget": [1, 2]}, customize=lambda model: lock.locked(), jobs=2)
