import os
import pickle
import subprocess
import sys
from functools import partial
from operator import mul

import numpy as np
import pandas as pd
import pytest
from clusters import assert_identical
from support import EXAMPLE

import microsim as ms
from microsim.engines.parallel import in_order
from microsim.engines.pools import flat
from microsim.engines.pools.compression import compress
from microsim.engines.pools.release import release

TRIPLE = partial(mul, np.full(100, 3.0))


def interrupt_half_way(done):
    if done > 0.5:
        raise KeyboardInterrupt


def unfinished(folder, work=TRIPLE, tasks=range(10), **options):
    """A run that does every task and then fails, with its results and its checkpoints."""
    pool = ms.Checkpoints(folder, 2, **{"after": 0, **options})
    with pytest.raises(KeyboardInterrupt), pool:
        results = list(in_order(work, tasks, pool))
        raise KeyboardInterrupt
    np.testing.assert_array_equal(results, list(map(work, tasks)))
    return pool


@pytest.mark.parametrize("engine", ["simulation", "exact"])
def test_an_interrupted_run_resumes_with_the_same_result(write, tmp_path, engine):
    settings = {"run.engine": engine, "run.lives": 300_000, "run.years": 5}
    load = partial(ms.load_scenario, write("s.toml", EXAMPLE), settings)
    with pytest.raises(KeyboardInterrupt), ms.Checkpoints(tmp_path / "c", 2, after=0) as first:
        load().compute(load().prepare(), first, progress=interrupt_half_way)
    with ms.Checkpoints(tmp_path / "c", 1) as second:
        resumed = load().run(second)
    assert second.reused == first.saved > 0
    assert_identical(resumed, load().run())
    assert not (tmp_path / "c").exists()


@pytest.mark.parametrize(
    "change",
    [
        {"run.seed": 2},
        {"interest.rate": 0.030001},
        {"shocks[1].factor": 0.81},
        {"cashflows.capital.on_entry.dead": 1001},
        {"population.groups[2].duration": 2.6},
        {"model.transitions[1].hazard.slope": 0.1101},
    ],
)
def test_blocks_of_other_inputs_are_not_reused(write, tmp_path, change):
    path, short = write("s.toml", EXAMPLE), {"run.years": 3, "run.lives": 1000}
    with pytest.raises(KeyboardInterrupt), ms.Checkpoints(tmp_path / "c", after=0) as first:
        ms.load_scenario(path, short).run(first)
        raise KeyboardInterrupt
    with ms.Checkpoints(tmp_path / "c") as second:
        ms.load_scenario(path, {**short, **change}).run(second)
    assert first.saved > 0 == second.reused


def test_blocks_of_other_code_are_not_reused(tmp_path, monkeypatch):
    unfinished(tmp_path)
    assert unfinished(tmp_path).reused == 10
    monkeypatch.setitem(release(), "microsim", "0.1.0+edited")
    assert unfinished(tmp_path).reused == 0


def test_the_users_own_code_is_never_taken_as_unchanged(tmp_path, caplog):
    assert unfinished(tmp_path, lambda task: task).saved == 0
    assert caplog.text.count("will have to repeat it") == 1


def test_saved_and_new_blocks_interleave_in_order(tmp_path):
    unfinished(tmp_path, tasks=[0, 1, 4, 7, 8, 29])
    pool = unfinished(tmp_path, tasks=range(30))
    assert (pool.reused, pool.saved) == (6, 24)


def test_a_short_run_writes_and_hashes_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr("microsim.engines.pools.checkpoints.fingerprint", None)
    unfinished(tmp_path / "c", after=60)
    assert not (tmp_path / "c").exists()


def test_any_damage_to_the_file_costs_time_and_nothing_else(tmp_path):
    rng = np.random.default_rng(1)
    for trial in range(40):
        unfinished(folder := tmp_path / str(trial))
        (path,) = folder.iterdir()
        content = bytearray(path.read_bytes())
        at = rng.integers(len(content))
        content[at] ^= rng.integers(1, 256)
        path.write_bytes(content[: at if trial % 2 else None])
        assert unfinished(folder).reused < 10


def test_a_file_cannot_make_anything_run(tmp_path):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    traps = [
        pickle.dumps(Trap()),
        b'["object", "subprocess", "Popen", ["dict"]]\n',
        b'["named", "microsim.files.staging", "Path", "x"]\n',
        b'["object", "microsim.__main__", "main", ["dict"]]\n',
        b'["array", "[\\"|O\\", false]", [1], 0, 8]\n12345678',
    ]
    keys = list(ms.Checkpoints(unfinished(tmp_path / "a").journal.folder).journal.places)
    with pytest.raises(KeyboardInterrupt), ms.Checkpoints(tmp_path / "b") as forged:
        for key, trap in zip(keys, traps, strict=False):
            forged.journal.write(key, compress(trap))
        raise KeyboardInterrupt
    assert unfinished(tmp_path / "b").reused == 0
    assert not (tmp_path / "ran").exists() and "microsim.__main__" not in sys.modules


def test_disk_use_is_bounded_and_stale_blocks_make_way(tmp_path, caplog):
    for factor in (1.0, 2.0, 3.0):
        work = partial(mul, factor * np.arange(100) ** 0.5)
        assert 0 < unfinished(tmp_path, work, range(1, 99), most_bytes=9000).saved < 20
        assert sum(path.stat().st_size for path in tmp_path.iterdir()) <= 9000
    assert caplog.text.count("No more finished blocks are saved") == 3


def test_only_its_own_files_are_removed(write, tmp_path):
    write("mine.blocks", "the user's")
    unfinished(tmp_path)
    with ms.Checkpoints(tmp_path):
        pass
    assert [path.name for path in tmp_path.iterdir()] == ["mine.blocks"]


def test_tables_and_arrays_come_back_as_they_were():
    table = pd.DataFrame(
        {
            "real": [0.1, np.nan, -np.inf],
            "text": ["é", None, "=1"],
            "mixed": [1, "drawn", None],
            "whole": pd.array([1, None, 3], "Int64"),
            "kind": pd.Categorical(["b", "a", "b"], ["b", "a"], ordered=True),
            "day": pd.to_datetime(["2020-01-01", None, "2021-01-01"]),
        }
    )
    indexed, turned = table.set_index(["text", "kind"]), table.drop(columns="day").T
    for each in (table, table.iloc[:0], table[::2], indexed, turned):
        back = flat.from_bytes(flat.to_bytes(each))
        pd.testing.assert_frame_equal(back, each, check_exact=True)
    value = {(1, "a"): [ms.Estimate(0.1, 0.0), np.float32(2), {3}], 2: np.ones(2, "i8,f8")[::-1]}
    assert repr(flat.from_bytes(flat.to_bytes(value))) == repr(value)


def test_fingerprints_tell_near_values_apart():
    zeros = np.zeros(4)
    values = [0, 0.0, -0.0, False, "0", None, [0], (0,), [[0]], ["list", 0], {0: 0}, {0}, b"0"]
    values += [zeros, zeros.reshape(2, 2), zeros.astype(int), pd.Series(zeros), np.exp, np.log]
    values += [pd.DataFrame({name: zeros}) for name in "ab"] + [partial(mul, k) for k in (1, 2)]
    values += [np.random.default_rng(seed) for seed in (1, 2)]
    assert len(set(map(flat.fingerprint, values))) == len(values)


@pytest.mark.slow
def test_fingerprints_are_the_same_in_another_process(write):
    path = write("s.toml", EXAMPLE)
    program = (
        "import sys, microsim as ms; from microsim.engines.pools.flat import fingerprint; "
        "print(fingerprint(ms.load_scenario(sys.argv[1]).prepare()).hex())"
    )
    printed = subprocess.check_output([sys.executable, "-c", program, path], text=True)
    assert printed.strip() == flat.fingerprint(ms.load_scenario(path).prepare()).hex()


def test_the_sources_are_read_before_any_work(tmp_path):
    """Otherwise an update in mid-run would file the old code's blocks under the new code's name."""
    before = release.cache_info()
    ms.Checkpoints(tmp_path / "c")
    assert release.cache_info() != before
