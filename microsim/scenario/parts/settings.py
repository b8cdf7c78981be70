"""A scenario's `[run]`: the engine, the span and the sample."""

from typing import Any, Literal

from microsim.engines.thinning.allocation import MOST_LIVES
from microsim.errors import check_known, check_seed, check_whole
from microsim.scenario.schema import Spec, parse


class RunSpec(Spec):
    engine: Literal["simulation", "exact", "queue"] = "simulation"
    start: float = 0
    years: float | None = None
    lives: float | Literal["all"] = "all"
    seed: int = 0
    histories: Literal["parquet", "csv", False] = False
    check: bool = True
    replications: int | None = None
    draws: int = 0
    draw_lives: float | None = None


def build_settings(table: Any) -> RunSpec:
    if isinstance(table, dict) and "engine" in table:
        check_known(table["engine"], ["simulation", "exact", "queue"], "engine", "engine")
    settings = parse(RunSpec, table)
    check_whole(settings.start, "start", least=0, most=9999)
    check_seed(settings.seed)
    if settings.lives != "all":
        check_whole(settings.lives, "lives", least=1, most=MOST_LIVES)
    return settings
