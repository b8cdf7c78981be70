"""The kernel's entry point: one block of lives of one cohort, drawn, valued and added up."""

from typing import NamedTuple

import numpy as np

from microsim.arrays import Record, Records
from microsim.engines.compiled import inlined, kernel
from microsim.engines.measures import Sums
from microsim.engines.thinning.batch import SIZE, Batch
from microsim.engines.thinning.histogram import Histograms, add_values
from microsim.engines.thinning.paths import DONE, Setting, admit, advance
from microsim.engines.thinning.pouring import Weighing, clear, pour
from microsim.engines.thinning.rules import Rules, record
from microsim.engines.thinning.streams import branch
from microsim.engines.thinning.tally import Sets, Tally, close_batch, count_spells, open_batch
from microsim.engines.thinning.tariff import Tariff
from microsim.engines.thinning.valuation import value_spells

STRATUM = record("group first lives first_id", "weight")
"""Lives `first` to `first + lives − 1` of a group, each of which stands for `weight` people."""


class Block(NamedTuple):
    seed: np.uint64
    strata: Records
    errors: bool
    """With them each stratum has a tally to itself. Without, all share one, and share batches."""


class Output(NamedTuple):
    totals: Sums
    variances: Sums
    histograms: Histograms
    """Of no cash flow, unless distributions are wanted."""


@kernel
def run_block(
    rules: Rules,
    setting: Setting,
    tariff: Tariff,
    sets: Sets,
    block: Block,
    batch: Batch,
    tally: Tally,
    output: Output,
) -> bool:
    """Returns False if a life would never end."""
    lives = batch.lives
    for k, stratum in enumerate(block.strata):
        group, size = setting.groups[stratum["group"]], stratum["lives"]
        stream = branch(branch(block.seed, 0), group["row"])
        closes = block.errors or k == len(block.strata) - 1
        twins = int(block.errors and size == 1)
        weight = 1.0 if block.errors else stratum["weight"]
        for twin in range(twins + 1):
            how, done = _weighing(stratum, block.errors, twin), 0
            tally.changes[group["arrival"], group["state"]] += size * weight
            while done < size:
                count = min(size - done, SIZE - lives.count)
                _give_keys(lives, count, stream, 2 * (stratum["first"] + done) + twin, weight)
                admit(setting, stratum["group"], batch, count)
                done += count
                if lives.count == SIZE or (closes and done == size):
                    if not _follow(rules, setting, tariff, sets, batch, tally):
                        return False
                    for flow in range(len(output.histograms.bins) if how.a else 0):
                        unit, values = tariff.flows[flow]["unit"], tally.cash.accounts[flow].value
                        add_values(output.histograms, flow, unit, values[:], lives, how.a)
                    lives.count = 0
            if closes:
                pour(tariff, sets, tally, how, output.totals, output.variances)
        if closes:
            clear(tally)
    return True


@inlined
def _weighing(stratum: Record, errors: bool, twin: int) -> Weighing:
    lives, weight = stratum["lives"], stratum["weight"]
    if not errors:
        return Weighing(1.0, 0.0, 0)
    if twin:
        return Weighing(0.0, weight * weight / 2, 2)
    return Weighing(weight, weight * weight / (lives - 1) if lives > 1 else 0.0, lives)


@inlined
def _give_keys(lives: Record, count: int, stream: np.uint64, label: int, weight: float) -> None:
    """Lives have the even labels of their group's stream, and twins the odd ones."""
    keys, weights = lives.key[lives.count :], lives.weight[lives.count :]
    for k in range(count):
        keys[k], weights[k] = branch(stream, label + 2 * k), weight


@inlined
def _follow(
    rules: Rules, setting: Setting, tariff: Tariff, sets: Sets, batch: Batch, tally: Tally
) -> bool:
    open_batch(tariff, batch.lives, tally)
    turn = -1
    while True:
        turn = advance(rules, setting.scales, batch, turn + 1)
        if turn < 0:
            break
        state = turn % len(rules.states)
        count_spells(sets, state, batch.lives, batch.spells, tally)
        value_spells(tariff, state, batch.lives, batch.spells, tally.cash)
    close_batch(sets, batch.lives, tally)
    return turn == DONE
