"""One cluster of two worker processes serves this module. The last test kills one of them."""

import itertools
import os
import socket
import sys
import time

import pytest
from clusters import assert_identical, running_cluster
from support import EXAMPLE

import microsim as ms
from microsim.engines.parallel import count_workers, in_order

pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def processes(tmp_path_factory):
    with running_cluster(tmp_path_factory.mktemp("cluster")) as started:
        yield started


@pytest.fixture(scope="module")
def cluster(processes):
    with ms.Cluster(processes.address, timeout=60) as connected:
        yield connected


@pytest.mark.parametrize("engine", ["simulation", "exact"])
def test_a_run_is_identical_to_a_local_one_and_needs_no_file(cluster, write, engine):
    path = write("s.toml", EXAMPLE)
    scenario = ms.load_scenario(path, {"run.engine": engine, "run.lives": 200_000, "run.years": 5})
    path.unlink()
    local = scenario.run(1)
    assert_identical(scenario.run(cluster), local)


def test_results_keep_their_order_and_come_from_every_worker(cluster, processes):
    def work(task):
        time.sleep(0.02 * (task % 3))
        return task, os.getpid()

    tasks, pids = zip(*in_order(work, range(60), cluster), strict=True)
    assert tasks == tuple(range(60))
    assert set(pids) == {worker.pid for worker in processes.workers}


def test_shared_work_is_sent_once_and_endless_tasks_are_drawn_as_needed(cluster):
    packed, tasks = [], itertools.count()

    class Shared:
        def __reduce__(self):
            packed.append(1)
            return int, (7,)

    shared = Shared()
    results = in_order(lambda task: task + shared, tasks, cluster)
    assert list(itertools.islice(results, 500)) == list(range(7, 507))
    results.close()
    assert packed == [1]
    assert next(tasks) <= 500 + 32 * (3 * cluster.cores + 1)


def test_bad_input_on_a_worker_gives_the_local_message_after_the_same_results(cluster):
    def work(task):
        if task >= 25:
            raise ms.InputError(f"task {task} is bad", "Mend it.", key=("model", 0), row=3)
        return task

    for workers in (2, cluster):
        seen = []
        with pytest.raises(ms.InputError) as caught:
            seen.extend(in_order(work, range(99), workers))
        assert str(caught.value) == "model[1]: row 3: task 25 is bad. Mend it."
        assert seen == list(range(25))


def test_work_inside_a_task_stays_on_its_thread(cluster):
    def work(task):
        return count_workers(None), count_workers(cluster), sum(in_order(abs, [task, -1], cluster))

    for workers in (1, 2, cluster):
        assert list(in_order(work, [1, 2], workers)) == [(1, 1, 2), (1, 1, 3)]


def test_another_version_is_refused_at_connection_and_with_the_first_task(cluster, monkeypatch):
    from microsim.engines.pools.release import release

    monkeypatch.setitem(release(), "numpy", "0.1")
    with pytest.raises(ms.InputError, match=r"the worker tcp.* has numpy .* this run has 0\.1"):
        ms.Cluster(cluster.client)
    with pytest.raises(ms.InputError, match=r"a worker of the cluster has numpy"):
        list(in_order(abs, [1], cluster))


@pytest.mark.parametrize("listening", [False, True])
def test_an_unreachable_or_silent_scheduler_is_a_clear_error(listening):
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        if listening:
            ours.listen()
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(ms.InputError, match=f"no Dask scheduler answered at {address}"):
            ms.Cluster(address, timeout=0.3)


@pytest.mark.parametrize("address", ["", "tcp://127.0.0.1:port", "http://127.0.0.1"])
def test_a_malformed_address_is_a_clear_error(address):
    with pytest.raises(ms.InputError, match="is not the address of a scheduler"):
        ms.Cluster(address, timeout=0.3)


def test_without_dask_the_extra_is_named(processes, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ms.InputError, match=r"pip install '\.\[cluster\]'"):
        ms.Cluster(processes.address)


def test_a_worker_killed_in_mid_run_changes_nothing(cluster, processes, write):
    scenario = ms.load_scenario(write("s.toml", EXAMPLE), {"run.lives": 1.5e6, "run.years": 5})
    projection, victim = scenario.prepare(), processes.workers[0]
    found = scenario.compute(projection, cluster, progress=lambda done: victim.kill())
    assert victim.poll() is not None
    assert_identical(found, scenario.compute(projection, 1))
