"""The forward algorithm for panels, with its derivatives by a backward pass, in compiled code.

Between two rows, a person's chances are multiplied by exp(A) for each of a few steps, where A is
a generator of doses. exp(A) = exp(−λ) Σ (A + λI)^m / m! has no negative term, so even the chance
of several moves in a short time is accurate.
"""

import math
from typing import NamedTuple

from numpy import uintp

from microsim.arrays import Flags, Floats, Ints
from microsim.engines.compiled import helper, inlined, kernel

MOST_DOSE, MOST_TERMS = 500.0, 1024


class Network(NamedTuple):
    """The moves between places. A place is a state or, under one jump, a state and a flag."""

    source: Ints
    target: Ints
    """The last place is a sink, for the paths that the likelihood rules out."""
    move: Ints
    settled: Ints
    """The place that each becomes once it has been observed."""
    allowed: Flags
    """By label, then by place."""


class Panel(NamedTuple):
    first_row: Ints
    """By person, with one more to close the last."""
    label: Ints
    first_step: Ints
    """By row, likewise: the steps that lead up to it."""
    entry: Ints
    """By row: its place among the exactly timed entries, or −1."""


class Hazards(NamedTuple):
    """The inputs, or the derivatives of log L with respect to them."""

    doses: Floats
    """By step, then by transition."""
    rates: Floats
    """By exact entry, then by transition."""
    initial: Floats
    """By person, then by place."""


class Pass(NamedTuple):
    logs: Floats
    """By row: the log of its chance given the rows before."""
    predicted: Floats
    """By row and place: the chances just before it."""
    trail: Floats
    """By step and place: the chances before the step."""
    terms: Floats
    vectors: Floats


@kernel
def run_forward(
    network: Network, panel: Panel, hazards: Hazards, work: Pass, pulls: Hazards, pulling: bool
) -> None:
    chances, spare = work.vectors[0], work.vectors[1]
    for person in range(len(panel.first_row) - 1):
        first, last = panel.first_row[person], panel.first_row[person + 1]
        _copy(hazards.initial[person], chances)
        for row in range(first, last):
            for step in range(panel.first_step[row], panel.first_step[row + 1]):
                _copy(chances, work.trail[step])
                count, scale = _expand(network, hazards.doses[step], work.trail[step], work)
                for place in range(len(chances)):
                    total = 0.0
                    for m in range(count):
                        total += work.terms[m, place]
                    chances[place] = total * scale
            _copy(chances, work.predicted[row])
            work.logs[row] = _observe(network, panel, hazards, row, work.predicted[row], chances)
        if not pulling:
            continue
        chances[:] = 1.0
        for row in range(last - 1, first - 1, -1):
            _copy(chances, spare)
            _observe_back(network, panel, hazards, row, work, pulls)
            for step in range(panel.first_step[row + 1] - 1, panel.first_step[row] - 1, -1):
                _step_back(network, hazards.doses[step], work.trail[step], work, pulls.doses[step])
        _copy(chances, pulls.initial[person])


@inlined
def _copy(source: Floats, target: Floats) -> None:
    for k in range(len(source)):
        target[k] = source[k]


@inlined
def _expand(network: Network, doses: Floats, before: Floats, work: Pass) -> tuple[int, float]:
    """Fill `terms[m]` with before · (A + λI)^m / m!. Returns their number, and exp(−λ)."""
    terms, diagonal, places = work.terms, work.vectors[2], len(before)
    diagonal[:] = 0.0
    for edge in range(len(network.move)):
        diagonal[uintp(network.source[edge])] += doses[uintp(network.move[edge])]
    shift = 0.0
    for place in range(places):
        shift = diagonal[place] if not diagonal[place] <= shift else shift
    if not shift < MOST_DOSE:
        return 1, math.nan
    for place in range(places):
        diagonal[place] = shift - diagonal[place]
        terms[0, place] = before[place]
    # A path of k moves starts at term k, so the series runs on for as many terms as states.
    m, size, more = 0, 1.0, places - 2
    while more > 0 and m < MOST_TERMS - 1:
        old, new, share = terms[m], terms[m + 1], 1 / (m + 1)
        for place in range(places):
            new[place] = old[place] * diagonal[place] * share
        for edge in range(len(network.move)):
            moved = old[uintp(network.source[edge])] * doses[uintp(network.move[edge])]
            new[uintp(network.target[edge])] += moved * share
        m, size = m + 1, size * shift * share
        more -= size < 1e-9
    return m + 1, math.exp(-shift)


@inlined
def _step_back(network: Network, doses: Floats, before: Floats, work: Pass, pulls: Floats) -> None:
    """Take ∂ log L / ∂ chances back through one step, by Horner's rule on the same series."""
    count, scale = _expand(network, doses, before, work)
    after, current, diagonal, earlier = (
        work.vectors[0],
        work.vectors[1],
        work.vectors[2],
        work.vectors[3],
    )
    for place in range(len(after)):
        after[place] *= scale
        current[place] = after[place]
    pulls[:] = 0.0
    for m in range(count - 1, 0, -1):
        old, share = work.terms[m - 1], 1 / m
        for place in range(len(after)):
            earlier[place] = after[place] + diagonal[place] * current[place] * share
        for edge in range(len(network.move)):
            source, move = uintp(network.source[edge]), uintp(network.move[edge])
            reached = current[uintp(network.target[edge])] * share
            earlier[source] += doses[move] * reached
            pulls[move] += old[source] * (reached - current[source] * share)
        current, earlier = earlier, current
    _copy(current, after)


@helper
def _observe(
    network: Network, panel: Panel, hazards: Hazards, row: int, before: Floats, after: Floats
) -> float:
    """Condition on the row. Returns the log of its chance, or of its density for an exact entry."""
    allowed, entry = network.allowed[panel.label[row]], panel.entry[row]
    after[:] = 0.0
    if entry < 0:
        for place in range(len(before)):
            after[network.settled[place]] += before[place] * allowed[place]
    else:
        for edge, source in enumerate(network.source):
            if allowed[network.target[edge]]:
                rate = hazards.rates[entry, network.move[edge]]
                after[network.settled[network.target[edge]]] += before[source] * rate
    total = after.sum()
    for place in range(len(after)):
        after[place] /= total
    return math.log(total)


@helper
def _observe_back(
    network: Network, panel: Panel, hazards: Hazards, row: int, work: Pass, pulls: Hazards
) -> None:
    allowed, entry = network.allowed[panel.label[row]], panel.entry[row]
    before, after, scale = work.vectors[0], work.vectors[1], math.exp(-work.logs[row])
    for place in range(len(before)):
        before[place] = after[network.settled[place]] * scale * (entry < 0 and allowed[place])
    if entry >= 0:
        pulls.rates[entry] = 0.0
        for edge, source in enumerate(network.source):
            if allowed[network.target[edge]]:
                reached = after[network.settled[network.target[edge]]] * scale
                before[source] += hazards.rates[entry, network.move[edge]] * reached
                pulls.rates[entry, network.move[edge]] += work.predicted[row, source] * reached
