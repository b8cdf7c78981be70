"""The kernel's entry point: one block of lives of one cohort, drawn, valued and added up."""

from typing import NamedTuple

import numpy as np

from microsim.arrays import Floats, Record, Records
from microsim.engines.compiled import helper, kernel
from microsim.engines.measures import Sums
from microsim.engines.thinning.histogram import add_value
from microsim.engines.thinning.intensities import ENDLESS
from microsim.engines.thinning.paths import Life, Path, Setting, live
from microsim.engines.thinning.rules import Rules, record
from microsim.engines.thinning.streams import branch
from microsim.engines.thinning.tally import Sets, Tally, Weighing, add_life, clear, pour
from microsim.engines.thinning.valuation import Tariff

STRATUM = record("group first lives first_id", "weight")
"""Lives `first` to `first + lives − 1` of a group, each of which stands for `weight` people."""

OBSERVATION = record("id row state", "time age duration weight")


class Block(NamedTuple):
    seed: np.uint64
    strata: Records
    groups: Records
    scales: Floats


class Output(NamedTuple):
    totals: Sums
    variances: Sums
    histograms: Floats
    squares: Floats
    """The weighted sum of each present value's squares."""
    observations: Records
    """Left empty unless histories are wanted."""


@kernel
def run_block(
    rules: Rules,
    setting: Setting,
    tariff: Tariff,
    sets: Sets,
    block: Block,
    path: Path,
    tally: Tally,
    output: Output,
) -> int:
    """Returns the number of observations that the histories need, or ENDLESS."""
    observed, flows = 0, len(tariff.flows)
    for stratum in block.strata:
        group, scales = block.groups[stratum["group"]], block.scales[stratum["group"]]
        stream, weight = branch(branch(block.seed, 0), group["row"]), stratum["weight"]
        lives, drawn = stratum["lives"], max(stratum["lives"], 2)
        clear(tally)
        for k in range(drawn):
            label = 2 * (stratum["first"] + k) if k < lives else 2 * stratum["first"] + 1
            life = live(rules, setting, group, scales, branch(stream, label), path)
            if life.moves == ENDLESS:
                return ENDLESS
            add_life(rules, tariff, sets, path, life, tally, k == 0)
            if k == lives:
                break
            for flow in range(flows):
                value = tally.person[len(tally.person) - flows + flow]
                add_value(output.histograms[flow], value, tariff.flows[flow]["unit"], weight)
                output.squares[flow] += weight * value * value
            if len(output.observations):
                observed = _observe(rules, group, stratum, k, path, life, output, observed)
            if k == lives - 1:
                pour(rules, tariff, sets, group, tally, Weighing(lives, weight, 0.0), output.totals)
        spread = Weighing(drawn, 0.0, weight * weight * lives)
        pour(rules, tariff, sets, group, tally, spread, output.variances)
    return observed


@helper
def _observe(
    rules: Rules,
    group: Record,
    stratum: Record,
    which: int,
    path: Path,
    life: Life,
    output: Output,
    observed: int,
) -> int:
    """A row for the start and for each move; a last row that repeats the state is a censoring."""
    censored = rules.states[path.states[life.moves]]["living"]
    rows = life.moves + 1 + censored
    if observed + rows <= len(output.observations):
        for k in range(rows):
            row, time = output.observations[observed + k], path.times[k]
            row["id"], row["row"] = stratum["first_id"] + which, group["row"]
            row["state"], row["weight"] = path.states[min(k, life.moves)], stratum["weight"]
            row["time"], row["age"] = rules.start + time, life.age + time
            row["duration"] = life.duration if k == 0 else 0.0
            if k > life.moves:
                row["duration"] = time - path.times[k - 1] + (life.duration if k == 1 else 0.0)
    return observed + rows
