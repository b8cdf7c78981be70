import json
from pathlib import Path

import pytest

from microsim.files.staging import files_in, staged


def contents(folder):
    return {name: (folder / name).read_text() for name in files_in(folder)}


@pytest.fixture
def earlier(write, tmp_path):
    write("kept.txt", "outside")
    write("out/notes.txt", "the user's")
    write("out/a.csv", "old")
    write("out/figures/stale.png", "old")
    listed = ["a.csv", "figures/stale.png", "../kept.txt"]
    return write("out/manifest.json", json.dumps({"outputs": listed})).parent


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
