"""Compilation and its cache, each in a process of its own."""

import os
import shutil
import subprocess
import sys

import pytest
from support import ROOT, constant_model

import microsim as ms

SIMULATE = """
import microsim as ms
def simulate(law):
    model = ms.Model(["a", "d"], [ms.Transition("a", "d", law)])
    people = ms.Population.cohort(60, "a")
    ms.solve(model, people, years=2)
    return ms.simulate(model, people, lives=200_000, years=2, workers=2).life_expectancy.value
"""
PROBE = """
from microsim.engines.compiled import kernel
from microsim.engines.piece import number

@kernel
def probe():
    return number()
"""
PIECE = "from microsim.engines.compiled import inlined\n@inlined\ndef number():\n    return {}\n"


def python(code, folder=ROOT, **environment):
    inherited = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    environment = {**(os.environ if folder == ROOT else inherited), **environment}
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.fixture
def package_copy(tmp_path):
    shutil.copytree(
        ROOT / "microsim", tmp_path / "microsim", ignore=shutil.ignore_patterns("__pycache__")
    )
    (tmp_path / "microsim/engines/probe.py").write_text(PROBE)
    (tmp_path / "microsim/engines/piece.py").write_text(PIECE.format(1))
    return tmp_path


@pytest.fixture(scope="module")
def warm_cache():
    flows = [ms.Cashflow("x", per_year={"a": 1}, elimination=1)]
    for engine in (ms.simulate, ms.solve):
        engine(constant_model({"ad": 1}), ms.Population.cohort(60, "a", 100), flows, years=1)


def test_a_second_process_and_new_models_compile_nothing(warm_cache):
    code = """
from numba.core import event
with event.install_recorder("numba:compile") as compiled:
    for law in (ms.Constant(1), ms.Weibull(2, rate=1, clock="duration"), ms.Gompertz(1, 0)):
        simulate(law)
print(len(compiled.buffer))
"""
    assert python(SIMULATE + code) == "0"


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_process_can_simulate_in_parallel(warm_cache):
    code = """
import multiprocessing
before = simulate(ms.Constant(0.1))
with multiprocessing.get_context("fork").Pool(2) as pool:
    print(pool.map_async(simulate, [ms.Constant(0.1)] * 2).get(120) == [before] * 2)
"""
    assert python(SIMULATE + code) == "True"


def test_editing_a_helper_in_another_file_leaves_no_stale_cache(package_copy):
    code = "from microsim.engines.probe import probe; print(probe(), len(probe.stats.cache_hits))"
    assert [python(code, package_copy) for _ in range(2)] == ["1 0", "1 1"]
    (package_copy / "microsim/engines/piece.py").write_text(PIECE.format(22))
    assert python(code, package_copy) == "22 0"


def test_kernels_run_where_no_cache_can_be_written(package_copy):
    # A file in the place of each cache folder stops even an administrator from making it.
    blocked = package_copy / "microsim/engines/__pycache__"
    blocked.touch()
    code = "from microsim.engines.probe import probe; print(probe(), probe.stats.cache_path)"
    homeless = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "LOCALAPPDATA"], str(blocked))
    assert python(code, package_copy, **homeless) == "1 None"
