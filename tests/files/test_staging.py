import json
import subprocess
import sys
from pathlib import Path

import pytest

from microsim.errors import InputError
from microsim.files.staging import files_in, staged


def contents(folder):
    return {name: (folder / name).read_text() for name in files_in(folder)}


def manifest(**content):
    return json.dumps({"versions": {"microsim": "0.1.0"}, **content})


@pytest.fixture
def earlier(write, tmp_path):
    write("kept.txt", "outside")
    write("out/notes.txt", "the user's")
    write("out/a.csv", "old")
    write("out/figures/stale.png", "old")
    listed = ["a.csv", "figures/stale.png", "../kept.txt"]
    return write("out/manifest.json", manifest(outputs=listed)).parent


def write_new(folder):
    with staged(folder) as scratch:
        for name in ("a.csv", "b.csv", "manifest.json"):
            (scratch / name).write_text("new")


def test_a_run_replaces_its_own_files_and_no_others(earlier):
    write_new(earlier)
    new = dict.fromkeys(["a.csv", "b.csv", "manifest.json"], "new")
    assert contents(earlier) == {**new, "notes.txt": "the user's"}
    assert (earlier.parent / "kept.txt").exists()


@pytest.mark.parametrize("moves_done", range(6))
def test_an_interrupt_at_any_point_of_the_swap_restores_everything(
    earlier, monkeypatch, moves_done
):
    before, replace, calls = contents(earlier), Path.replace, iter(range(99))

    def interrupted(source, target):
        if next(calls) == moves_done:
            raise KeyboardInterrupt
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write_new(earlier)
    assert contents(earlier) == before


def test_a_failed_first_run_leaves_no_folder(tmp_path):
    with pytest.raises(OSError, match="full"), staged(tmp_path / "a" / "b") as scratch:
        (scratch / "half.csv").touch()
        raise OSError("disk full")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("name", ["b.csv", "b.csv/inside.txt", "report.html"])
def test_a_file_of_the_users_is_never_replaced(earlier, write, name):
    write(f"out/{name}", "the user's")
    before = contents(earlier)
    with pytest.raises(InputError, match="would be replaced"):
        write_new(earlier)
    assert contents(earlier) == before


@pytest.mark.parametrize("text", ['{"outputs": ["notes.txt"]}', "[]", "not JSON"])
def test_another_programs_manifest_is_not_obeyed(earlier, write, text):
    write("out/manifest.json", text)
    before = contents(earlier)
    with pytest.raises(InputError, match=r"manifest\.json would be replaced"), staged(earlier):
        pytest.fail("the work should not begin")
    assert contents(earlier) == before


def test_an_earlier_output_that_the_run_reads_is_kept(earlier):
    with staged(earlier) as scratch:
        (scratch / "manifest.json").write_text(manifest(inputs={str(earlier / "a.csv"): ""}))
    assert sorted(contents(earlier)) == ["a.csv", "manifest.json", "notes.txt"]


KILLED = """
import os, pathlib, sys
from microsim.files.staging import staged

left, replace = iter(range(int(sys.argv[2]), -1, -1)), os.replace
pathlib.Path.replace = lambda *paths: replace(*paths) if next(left) else os._exit(9)
with staged(pathlib.Path(sys.argv[1])) as scratch:
    for name in ("a.csv", "b.csv", "manifest.json"):
        (scratch / name).write_text(sys.argv[3] if name == "manifest.json" else "new")
"""


@pytest.mark.parametrize("moves_done", range(6))
def test_the_next_run_completes_a_swap_that_was_killed(earlier, moves_done):
    listing = manifest(outputs=["a.csv", "b.csv"])
    killed = subprocess.run([sys.executable, "-c", KILLED, earlier, str(moves_done), listing])
    assert killed.returncode == 9
    with pytest.raises(KeyboardInterrupt), staged(earlier):
        raise KeyboardInterrupt
    new = {"a.csv": "new", "b.csv": "new", "manifest.json": listing}
    assert contents(earlier) == {**new, "notes.txt": "the user's"}


def test_a_run_under_way_is_not_tidied_away(tmp_path):
    with staged(tmp_path) as first:
        (first / "a.csv").write_text("first")
        with pytest.raises(KeyboardInterrupt), staged(tmp_path):
            raise KeyboardInterrupt
    assert contents(tmp_path) == {"a.csv": "first"}
