"""What the commands share. It imports nothing heavy, so that `--help` is instant."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from microsim.errors import InputError

ScenarioFile = Annotated[Path, typer.Argument(metavar="SCENARIO", help="A scenario's TOML file.")]
SpecFile = Annotated[Path, typer.Argument(metavar="SPEC", help="A TOML file: what to estimate.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Default: outputs/NAME.")]
Engine = Annotated[str | None, typer.Option(metavar="simulation|exact|queue")]
Lives = Annotated[str | None, typer.Option(metavar="N", help="A sample size, or 'all'.")]
Seed = Annotated[int | None, typer.Option(metavar="N")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key, as in run.years=20."),
]


@contextmanager
def exit_codes() -> Iterator[None]:
    """2 for bad input and 1 for any other failure, each with one message."""
    try:
        yield
    except InputError as error:
        typer.echo(f"Error: {error}", err=True)
        raise typer.Exit(2) from None
    except (KeyboardInterrupt, OSError, MemoryError) as error:
        cause = "Interrupted" if isinstance(error, KeyboardInterrupt) else f"Error: {error!s}"
        typer.echo(f"{cause}. Earlier outputs are untouched.", err=True)
        raise typer.Exit(1) from None


def overrides(settings: list[str] | None) -> dict[str, Any]:
    from microsim.scenario.document import parse_setting

    return dict(map(parse_setting, settings or []))


def run_flags(**flags: object) -> list[str]:
    """Flags that stand for keys of `[run]`, as settings."""
    return [f"run.{name}={value}" for name, value in flags.items() if value is not None]
