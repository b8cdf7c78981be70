"""The forward algorithm for panels, with its derivatives by a backward pass, in compiled code.

Between two rows, a person's chances are multiplied by exp(A) for each of a few steps, where A is
a generator of doses. exp(A) = exp(−λ) Σ (A + λI)^m / m! has no negative term, so even the chance
of several moves in a short time is accurate.

A row that shows the state cuts a history into independent chains. Chains go through the series
side by side, one in each lane, so that its loops use vector instructions.
"""

import math
from typing import NamedTuple

import numpy as np

from microsim.arrays import Flags, Floats, Ints, Record, Records
from microsim.engines.compiled import helper, inlined, kernel

LANES, MOST_DOSE, MOST_TERMS = 64, 500.0, 1400

CHAIN = np.dtype([("row", "i8"), ("person", "i8"), ("first_step", "i8"), ("steps", "i8")])
"""It opens at `row`. `person` is −1 unless that is the person's first."""


class Network(NamedTuple):
    """The moves between places. A place is a state or, under one jump, a state and a flag."""

    source: Ints
    target: Ints
    """The last place is a sink, for the paths that the likelihood rules out."""
    entered: Ints
    """The target when the move is seen as it happens."""
    move: Ints
    settled: Ints
    """The place that each becomes once it has been observed."""
    allowed: Flags
    """By label, then by place. The first labels are the states."""


class Panel(NamedTuple):
    chains: Records
    """Those with the most steps first."""
    row_after: Ints
    """By step: the row that it leads to, or −1 if more steps come first."""
    label: Ints
    entry: Ints
    """By row: its place among the exactly timed entries, or −1."""


class Hazards(NamedTuple):
    """The inputs, or the derivatives of log L with respect to them."""

    doses: Floats
    """By transition, then by step."""
    rates: Floats
    """By transition, then by exact entry."""
    initial: Floats
    """By place, then by person."""


class Pass(NamedTuple):
    chances: Floats
    """By row: its chance, or its density, given the rows before."""
    predicted: Floats
    """By row and place: the chances just before it."""
    trail: Floats
    """By step and place: the chances before the step."""


class Lanes(NamedTuple):
    """Scratch space. The lane is the last axis of each."""

    now: Floats
    """By place: the chances on the way forward, and ∂ log L / ∂ them on the way back."""
    doses: Floats
    pulls: Floats
    diagonal: Floats
    scale: Floats
    zero: Floats
    terms: Floats
    horner: Floats

    @classmethod
    def zeros(cls, places: int, moves: int) -> "Lanes":
        shapes = [[places], [moves], [moves], [places], [], [], [MOST_TERMS, places], [2, places]]
        return cls(*(np.zeros((*shape, LANES)) for shape in shapes))


@kernel
def run_forward(
    net: Network,
    panel: Panel,
    hazards: Hazards,
    found: Pass,
    lanes: Lanes,
    pulls: Hazards,
    pull: bool,
) -> None:
    for first in range(0, len(panel.chains), LANES):
        chains = panel.chains[first : first + LANES]
        steps, count = chains[0]["steps"], 0
        lanes.now[:] = 0.0
        for lane, chain in enumerate(chains):
            _open(net, panel, hazards, found, lanes.now, lane, chain)
        for k in range(steps):
            for lane, chain in enumerate(chains):
                if k < chain["steps"]:
                    _store(lanes.now, lane, found.trail, chain["first_step"] + k)
            count = _expand(net, hazards, found, lanes, chains, k)
            _add_terms(lanes, count)
            for lane, chain in enumerate(chains):
                row = _row_after(panel, chain, k)
                if row >= 0:
                    _observe(net, panel, hazards, found, lanes.now, lane, row)
        if not pull:
            continue
        for k in range(steps - 1, -1, -1):
            count = count if k == steps - 1 else _expand(net, hazards, found, lanes, chains, k)
            _step_back(net, panel, hazards, found, lanes, pulls, chains, k, count)
        for lane, chain in enumerate(chains):
            if chain["person"] >= 0:
                _close(net, panel, found, lanes.now, lane, chain, pulls)


@inlined
def _row_after(panel: Panel, chain: Record, k: int) -> int:
    return panel.row_after[chain["first_step"] + k] if k < chain["steps"] else -1


@inlined
def _store(now: Floats, lane: int, table: Floats, row: int) -> None:
    for place in range(len(now)):
        table[row, place] = now[place, lane]


@inlined
def _open(
    net: Network, panel: Panel, hazards: Hazards, found: Pass, now: Floats, lane: int, chain: Record
) -> None:
    if chain["person"] < 0:
        now[panel.label[chain["row"]], lane] = 1.0
        return
    for place in range(len(now)):
        now[place, lane] = hazards.initial[place, chain["person"]]
    _observe(net, panel, hazards, found, now, lane, chain["row"])


@inlined
def _close(
    net: Network, panel: Panel, found: Pass, now: Floats, lane: int, chain: Record, pulls: Hazards
) -> None:
    row = chain["row"]
    for place in range(len(now)):
        pull = now[place, lane] if chain["steps"] else 1.0
        allowed = net.allowed[panel.label[row], place]
        pulls.initial[place, chain["person"]] = pull * allowed / found.chances[row]


@helper
def _expand(
    net: Network, hazards: Hazards, found: Pass, lanes: Lanes, chains: Records, k: int
) -> int:
    """Fill `terms[m]` with chances · (A + λI)^m / m! for step k, and `scale` with exp(−λ)."""
    terms, diagonal, doses = lanes.terms, lanes.diagonal, lanes.doses
    places = len(diagonal)
    doses[:] = 0.0
    terms[0] = 0.0
    for lane, chain in enumerate(chains):
        if k < chain["steps"]:
            for move in range(len(doses)):
                doses[move, lane] = hazards.doses[move, chain["first_step"] + k]
            for place in range(places):
                terms[0, place, lane] = found.trail[chain["first_step"] + k, place]
    largest = _shift(net, lanes)
    # A path of n moves starts at term n, so the series runs on for as many terms as states.
    m, size, more = 0, 1.0, places - 2
    while more > 0 and m < MOST_TERMS - 1:
        old, new, share = terms[m], terms[m + 1], 1 / (m + 1)
        for place in range(places):
            _set_products(new[place], lanes.zero, old[place], diagonal[place], share)
        for edge, source in enumerate(net.source):
            _add_products(new[net.target[edge]], old[source], doses[net.move[edge]], share)
        m, size = m + 1, size * largest * share
        more -= size < 1e-9
    return m + 1


@inlined
def _shift(net: Network, lanes: Lanes) -> float:
    """Set the diagonal of A + λI, where λ is the largest total dose. Returns the largest λ."""
    diagonal, largest = lanes.diagonal, 0.0
    diagonal[:] = 0.0
    for edge, source in enumerate(net.source):
        totals, doses = diagonal[source], lanes.doses[net.move[edge]]
        for lane in range(LANES):
            totals[lane] += doses[lane]
    for lane in range(LANES):
        shift = 0.0
        for place in range(len(diagonal)):
            shift = max(shift, diagonal[place, lane])
        for place in range(len(diagonal)):
            diagonal[place, lane] = shift - diagonal[place, lane]
        lanes.scale[lane] = math.exp(-shift) if shift < MOST_DOSE else math.nan
        largest = max(largest, shift if shift < MOST_DOSE else 0.0)
    return largest


@inlined
def _add_products(total: Floats, left: Floats, right: Floats, factor: float) -> None:
    for lane in range(len(total)):  # A constant length would be unrolled, not vectorised.
        total[lane] += left[lane] * right[lane] * factor


@inlined
def _set_products(total: Floats, base: Floats, left: Floats, right: Floats, factor: float) -> None:
    for lane in range(len(total)):
        total[lane] = base[lane] + left[lane] * right[lane] * factor


@inlined
def _add_gains(total: Floats, chances: Floats, there: Floats, here: Floats, factor: float) -> None:
    for lane in range(len(total)):
        total[lane] += chances[lane] * (there[lane] - here[lane]) * factor


@helper
def _add_terms(lanes: Lanes, count: int) -> None:
    lanes.now[:] = 0.0
    for m in range(count):
        for place in range(len(lanes.now)):
            _add_products(lanes.now[place], lanes.terms[m, place], lanes.scale, 1.0)


@helper
def _step_back(
    net: Network,
    panel: Panel,
    hazards: Hazards,
    found: Pass,
    lanes: Lanes,
    pulls: Hazards,
    chains: Records,
    k: int,
    count: int,
) -> None:
    """Back through the row that step k leads to, then through the step, by Horner's rule."""
    after, top = lanes.now, lanes.horner[(count - 1) % 2]
    for lane, chain in enumerate(chains):
        if k == chain["steps"] - 1:
            after[:, lane] = 1.0
        row = _row_after(panel, chain, k)
        if row >= 0:
            _store_lane(after, top, lane)
            _observe_back(net, panel, hazards, found, top, after, lane, row, pulls)
    for place in range(len(after)):
        for lane in range(LANES):
            after[place, lane] *= lanes.scale[lane]
            top[place, lane] = after[place, lane]
    lanes.pulls[:] = 0.0
    for m in range(count - 1, 0, -1):
        old, share = lanes.terms[m - 1], 1 / m
        current, earlier = lanes.horner[m % 2], lanes.horner[(m - 1) % 2]
        for place in range(len(after)):
            _set_products(
                earlier[place], after[place], lanes.diagonal[place], current[place], share
            )
        for edge, source in enumerate(net.source):
            move, reached = net.move[edge], current[net.target[edge]]
            _add_products(earlier[source], lanes.doses[move], reached, share)
            _add_gains(lanes.pulls[move], old[source], reached, current[source], share)
    for lane, chain in enumerate(chains):
        _store_lane(lanes.horner[0], after, lane)
        if k < chain["steps"]:
            for move in range(len(lanes.pulls)):
                pulls.doses[move, chain["first_step"] + k] = lanes.pulls[move, lane]


@inlined
def _store_lane(source: Floats, target: Floats, lane: int) -> None:
    for place in range(len(source)):
        target[place, lane] = source[place, lane]


@inlined
def _observe(
    net: Network, panel: Panel, hazards: Hazards, found: Pass, now: Floats, lane: int, row: int
) -> None:
    """Condition one lane's chances on the row."""
    label, entry, total = panel.label[row], panel.entry[row], 0.0
    for place in range(len(now)):
        found.predicted[row, place] = now[place, lane]
        now[place, lane] = 0.0
    for way in range(len(now) if entry < 0 else len(net.source)):
        source, target = (way, way) if entry < 0 else (net.source[way], net.entered[way])
        if net.allowed[label, target]:
            rate = 1.0 if entry < 0 else hazards.rates[net.move[way], entry]
            now[net.settled[target], lane] += found.predicted[row, source] * rate
            total += found.predicted[row, source] * rate
    found.chances[row] = total
    for place in range(len(now)):
        now[place, lane] *= 1 / total


@inlined
def _observe_back(
    net: Network,
    panel: Panel,
    hazards: Hazards,
    found: Pass,
    after: Floats,
    before: Floats,
    lane: int,
    row: int,
    pulls: Hazards,
) -> None:
    label, entry, scale = panel.label[row], panel.entry[row], 1 / found.chances[row]
    for place in range(len(before)):
        seen = entry < 0 and net.allowed[label, place]
        before[place, lane] = after[net.settled[place], lane] * scale if seen else 0.0
    if entry >= 0:
        pulls.rates[:, entry] = 0.0
        for edge, source in enumerate(net.source):
            if net.allowed[label, net.entered[edge]]:
                reached = after[net.settled[net.entered[edge]], lane] * scale
                before[source, lane] += hazards.rates[net.move[edge], entry] * reached
                pulls.rates[net.move[edge], entry] += found.predicted[row, source] * reached
