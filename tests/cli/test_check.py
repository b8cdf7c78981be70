"""`microsim check` takes every kind of file, and the other commands say which one is theirs."""

import pytest
from support import EXAMPLE, SCENARIOS, microsim

OWN_COMMAND = {
    "portugal.toml": "run",
    "portfolio.toml": "price",
    "fit-census.toml": "fit",
    "calibrate-portugal.toml": "calibrate",
    "calibrate-france.toml": "calibrate",
}


@pytest.mark.parametrize("name", OWN_COMMAND)
def test_every_kind_of_file_is_checked(name):
    done = microsim("check", SCENARIOS / name)
    assert done.exit_code == 0, done.output
    assert "valid" in done.stdout.splitlines()[0] and "States: " in done.stdout


@pytest.mark.parametrize("name", OWN_COMMAND)
def test_a_misspelt_key_is_found_in_every_kind(name):
    done = microsim("check", SCENARIOS / name, "--set", "titel=x")
    assert done.exit_code == 2 and "Did you mean 'title'?" in done.stderr


@pytest.mark.parametrize("name", OWN_COMMAND)
def test_the_wrong_command_names_the_right_one(name, tmp_path):
    own = OWN_COMMAND[name]
    takes_it = {own, "price"} if own == "run" else {own}
    for command in {"run", "price", "fit", "calibrate"} - takes_it:
        done = microsim(command, SCENARIOS / name, "--out", tmp_path / "out")
        assert done.exit_code == 2 and f"Use `microsim {own}`" in done.stderr, done.output
    assert not (tmp_path / "out").exists()


def test_draws_that_a_run_would_refuse_are_refused(write):
    done = microsim("check", write("s.toml", EXAMPLE), "--set", "run.draws=10")
    assert done.exit_code == 2 and "covariance" in done.stderr


def test_no_summary_of_a_command_is_cut_short():
    commands = microsim("--help").stdout.partition("Commands:")[2]
    assert "reproduce" in commands and "..." not in commands
