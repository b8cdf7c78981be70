"""The kernel's entry point: one block of lives of one cohort, drawn, valued and added up."""

from typing import NamedTuple

import numpy as np

from microsim.arrays import Record, Records
from microsim.engines.compiled import inlined, kernel
from microsim.engines.measures import Sums
from microsim.engines.thinning.advancing import DONE, CohortArrays, admit, advance
from microsim.engines.thinning.batch import SIZE, Batch
from microsim.engines.thinning.cash_rules import CashRules
from microsim.engines.thinning.histogram import Histograms, add_values
from microsim.engines.thinning.random_numbers import branch
from microsim.engines.thinning.rules import Rules, record
from microsim.engines.thinning.tally import Sets, Tally, close_batch, count_spells, open_batch
from microsim.engines.thinning.totals import Weighing, add_to_totals, clear
from microsim.engines.thinning.valuation import value_spells

STRATUM = record("group first lives first_id", "weight")
"""Lives `first` to `first + lives − 1` of a group, each of which stands for `weight` people.

In the histories they are numbered from `first_id`.
"""


class Block(NamedTuple):
    seed: np.uint64
    strata: Records
    errors: bool
    """Whether variances are wanted. If so each stratum has a tally to itself; if not, all share."""


class Output(NamedTuple):
    totals: Sums
    variances: Sums
    histograms: Histograms
    """Of no cash flow, unless distributions are wanted."""


@kernel
def run_block(
    rules: Rules,
    cohort: CohortArrays,
    cash_rules: CashRules,
    sets: Sets,
    block: Block,
    batch: Batch,
    tally: Tally,
    output: Output,
) -> bool:
    """Returns False if a life would never end.

    A batch is followed when it is full, or when its tally `closes`. See `totals` for the twins.
    """
    lives = batch.lives
    for k, stratum in enumerate(block.strata):
        group, size = cohort.groups[stratum["group"]], stratum["lives"]
        stream = branch(branch(block.seed, 0), group["row"])
        closes = block.errors or k == len(block.strata) - 1
        twins = int(block.errors and size == 1)
        weight = 1.0 if block.errors else stratum["weight"]
        for twin in range(twins + 1):
            weighing, done = _weighing(stratum, block.errors, twin), 0
            tally.changes[group["arrival"], group["state"]] += size * weight
            while done < size:
                count = min(size - done, SIZE - lives.count)
                _give_keys(lives, count, stream, 2 * (stratum["first"] + done) + twin, weight)
                admit(cohort, stratum["group"], batch, count)
                done += count
                if lives.count == SIZE or (closes and done == size):
                    if not _follow(rules, cohort, cash_rules, sets, batch, tally):
                        return False
                    share = weighing.in_totals
                    for flow in range(len(output.histograms.bins) if share else 0):
                        unit, account = cash_rules.flows[flow]["unit"], tally.cash.accounts[flow]
                        add_values(output.histograms, flow, unit, account.value[:], lives, share)
                    lives.count = 0
            if closes:
                add_to_totals(cash_rules, sets, tally, weighing, output.totals, output.variances)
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
    rules: Rules,
    cohort: CohortArrays,
    cash_rules: CashRules,
    sets: Sets,
    batch: Batch,
    tally: Tally,
) -> bool:
    open_batch(cash_rules, batch.lives, tally)
    turn = -1
    while True:
        turn = advance(rules, cohort.scales, batch, turn + 1)
        if turn < 0:
            break
        state = turn % len(rules.states)
        count_spells(sets, state, batch.lives, batch.spells, tally)
        value_spells(cash_rules, state, batch.lives, batch.spells, tally.cash)
    close_batch(sets, batch.lives, tally)
    return turn == DONE
