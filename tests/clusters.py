"""A real Dask scheduler and workers: processes on loopback, each in its own folder."""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager

import pandas as pd
from support import ROOT

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def wait_until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited too long"
        time.sleep(0.05)


class Processes:
    def __init__(self, folder):
        self.folder, self.started, self.workers = folder, [], []

    def start_scheduler(self):
        file = self.folder / "scheduler.json"
        self.scheduler = self._start("dask_scheduler", "--port", "0", "--scheduler-file", file)
        wait_until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        self.address = json.loads(file.read_text())["address"]

    def add_workers(self, number, threads=1, code=ROOT):
        """Returns once they have joined. They import microsim from the folder `code`."""
        from distributed import Client

        options = [self.address, "--no-nanny", "--nthreads", threads]
        with Client(self.address, set_as_default=False, timeout=60) as client:
            before = set(client.nthreads())
            self.workers += [self._start("dask_worker", *options, code=code) for _ in range(number)]
            wait_until(lambda: len(set(client.nthreads()) - before) == number)

    def _start(self, program, *options, code=ROOT):
        home = self.folder / f"machine-{len(self.started)}"
        home.mkdir()
        command = [
            sys.executable,
            "-m",
            f"distributed.cli.{program}",
            *LOOPBACK,
            *map(str, options),
        ]
        environment = {**os.environ, "PYTHONPATH": str(code), "TMPDIR": str(home)}
        environment.pop("MICROSIM_DATA", None)
        with (home / "log.txt").open("w") as log:
            process = subprocess.Popen(command, cwd=home, env=environment, stdout=log, stderr=log)
        self.started.append(process)
        return process


@contextmanager
def running_cluster(folder, workers=2, threads=1):
    processes = Processes(folder)
    try:
        processes.start_scheduler()
        processes.add_workers(workers, threads)
        yield processes
    finally:
        for process in processes.started:
            process.kill()
            process.wait()


def assert_identical(found, wanted):
    """Two results, to the last bit."""
    assert found.per_person() == wanted.per_person()
    assert found.warnings == wanted.warnings
    for name, table in vars(wanted).items():
        if isinstance(table, pd.DataFrame):
            pd.testing.assert_frame_equal(getattr(found, name), table, check_exact=True)


def figures_in(folder):
    """The files of a command that hold its numbers, and no date or timing."""
    paths = [*folder.rglob("*.csv"), *folder.rglob("*.json")]
    found = {p.relative_to(folder): p.read_bytes() for p in paths if p.name != "manifest.json"}
    assert found
    return found
