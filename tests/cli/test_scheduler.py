"""The commands as whole processes: on a cluster, and interrupted."""

import shutil
import signal
import socket
import subprocess
import sys
import threading

import pytest
from clusters import figures_in, running_cluster, wait_until
from support import EXAMPLE, ROOT

import microsim as ms
from microsim.engines.parallel import in_order
from microsim.files.staging import files_in

pytest.importorskip("distributed")
pytestmark = pytest.mark.slow

STORED = ROOT / "tests/formats/1"
DRAWN = f"""
model.file = '{STORED / "fit/model.toml"}'
population.groups = [{{ age = 70, state = "well", count = 1000 }}]
run = {{ years = 5, draws = 12, draw_lives = 2000 }}
"""
PORTFOLIO = f"""
model.file = '{STORED / "fit/model.toml"}'
products = [{{ name = "care", annuity = {{ per_year = {{ ill = 1000 }} }} }}]
portfolio.policies = [{{ age = 80, state = "ill", count = 100 }}, {{ age = 85, state = "ill" }}]
interest = {{ file = "curve.csv", extend = "hold" }}
stress = {{ futures = 100, level = 0.9, parameters = true }}
"""
FILES = {
    "portfolio.toml": PORTFOLIO,
    "curve.csv": "maturity,rate\n1,0.02\n",
    "plain.toml": EXAMPLE,
    "variant.toml": 'extends = "plain.toml"\n[interest]\nrate = 0.01',
    "scarce.toml": 'extends = "plain.toml"\n[capacity]\ngir1 = 5\n[run]\nlives = 1000',
    "roomy.toml": 'extends = "scarce.toml"\n[capacity]\ngir1 = 10',
    "drawn.toml": DRAWN,
}
SHORT = ["--set", "run.years=5"]
COMMANDS = {
    "run": ["run", "plain.toml", "--set", "run.histories=csv", *SHORT],
    "draws": ["run", "drawn.toml"],
    "draws solved": ["run", "drawn.toml", "--engine", "exact"],
    "stress": ["stress", "portfolio.toml"],
    "price": ["price", "portfolio.toml"],
    "queue": ["run", "scarce.toml", *SHORT],
    "compare": ["compare", "plain.toml", "variant.toml", *SHORT],
    "compare queues": ["compare", "scarce.toml", "roomy.toml", *SHORT],
}
EAGER = """
import sys
from microsim.cli import main
from microsim.engines.pools.checkpoints import Checkpoints

Checkpoints.__init__.__kwdefaults__["after"] = 0
if sys.argv.pop(1) == "fail":
    Checkpoints.__exit__ = lambda self, *_: print("Blocks:", self.saved, self.reused)
main.main()
"""
"""The command, saving blocks from the start. With "fail" it leaves them, and counts them."""


def start(folder, *words, program=("-m", "microsim")):
    command = [sys.executable, *program, *map(str, words)]
    return subprocess.Popen(command, cwd=folder, stdout=-1, stderr=-1, text=True)


def finish(process, code=0):
    out, errors = process.communicate(timeout=600)
    assert process.returncode == code and "Traceback" not in errors, errors
    return out + errors


@pytest.fixture
def study(write, tmp_path):
    for name, text in FILES.items():
        write(name, text)
    return tmp_path


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    with running_cluster(tmp_path_factory.mktemp("cluster"), threads=2) as processes:
        yield processes


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_gives_the_same_files_locally_on_a_cluster_and_resumed(study, shared, name):
    """The local run repeats the manifest. The cluster's blocks are kept, as after a failure."""
    words, keeping = COMMANDS[name], ("-c", EAGER, "fail")
    far = [*words, "--out", "far"]
    said = finish(start(study, *far, "--scheduler", shared.address, program=keeping))
    finish(start(study, words[0], "far/manifest.json", "--out", "local", "--workers", 1))
    assert figures_in(study / "far") == figures_in(study / "local")
    saved = int(said.partition("Blocks:")[2].split()[0])
    assert saved > 0 and "repeat it" not in said
    assert f"Blocks: 0 {saved}\n" in finish(start(study, *far, program=keeping))
    assert figures_in(study / "far") == figures_in(study / "local")


@pytest.mark.parametrize("how", ["SIGINT", "SIGKILL"])
def test_an_interrupted_command_resumes_and_spares_the_earlier_outputs(study, how):
    def contents():
        return {name: (out / name).read_bytes() for name in files_in(out) if name[0] != "."}

    out, words = study / "out", ["run", "plain.toml", "--set", "run.check=false", "--workers", 1]
    long = [*words, "--lives", 10_000_000]
    finish(start(study, *words, *SHORT, "--out", out))
    earlier = contents()
    process = start(study, *long, "--out", out, program=("-c", EAGER, ""))
    wait_until(lambda: sum(p.stat().st_size for p in out.glob(".resume/*")) > 500_000)
    process.send_signal(getattr(signal, how))
    said = finish(process, 1 if how == "SIGINT" else -9)
    assert ("run it again to resume" in said) == (how == "SIGINT")
    assert contents() == earlier
    assert "Resuming" in finish(start(study, *long, "--out", out))
    assert "Resuming" not in finish(start(study, *long, "--out", "whole"))
    assert figures_in(out) == figures_in(study / "whole")
    assert not list(out.glob(".*"))


def test_an_unreachable_scheduler_is_one_message(study):
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{ours.getsockname()[1]}"
        said = finish(start(study, "run", "plain.toml", "--scheduler", address), 2)
    assert said.startswith(f"Error: no Dask scheduler answered at {address}")
    assert said.count("\n") == 1 and not (study / "outputs").exists()


def test_a_cluster_with_other_code_with_no_worker_or_with_no_scheduler(tmp_path):
    other = shutil.copytree(ROOT / "microsim", tmp_path / "other/microsim")
    (other / "errors.py").write_text((other / "errors.py").read_text() + "# Edited.\n")
    with running_cluster(tmp_path, workers=0) as processes:
        with pytest.raises(ConnectionError, match="has had no worker"):
            ms.Cluster(processes.address, patience=0.2)
        processes.add_workers(1, code=other.parent)
        with pytest.raises(ms.InputError, match=r"the worker .* has microsim .* this run has"):
            ms.Cluster(processes.address)
        processes.workers[0].kill()
        processes.add_workers(1)
        with ms.Cluster(processes.address) as cluster:
            never = in_order(lambda task: threading.Event().wait(task), [0, 600], cluster)
            next(never)
            processes.scheduler.kill()
            with pytest.raises(ConnectionError, match="was lost"):
                next(never)


def test_a_run_outlives_all_its_workers_if_another_comes(tmp_path):
    with running_cluster(tmp_path, workers=1) as processes, ms.Cluster(processes.address) as pool:
        results = in_order(abs, range(300), pool)
        assert next(results) == 0
        processes.workers[0].kill()
        processes.add_workers(1)
        assert list(results) == list(range(1, 300))
        pool.patience, results = 0.5, in_order(abs, range(10**9), pool)
        processes.workers[1].kill()
        with pytest.raises(ConnectionError, match="has had no worker"):
            list(results)
