"""The lecture note on constant intensities. It has formulas and no numbers."""

from microsim.errors import unannounced
from microsim.estimation.exposure import occurrence_exposure
from microsim.estimation.likelihood import fit
from microsim.estimation.study import observe
from microsim.model.laws import Constant
from microsim.model.model import Model, Transition
from microsim.population.population import Population
from microsim.report.numbers import fixed
from microsim.report.page import Block, Cell, Table, Text
from microsim.scenario.papers.sources import freed, move_label

RATES = {"dead": 0.01, "retired": 0.08}
"""Illustrative."""
PEOPLE, YEARS = 5000, 10


def on_synthetic_workers(seed: int) -> list[Block]:
    moves = [Transition("working", to, Constant(rate)) for to, rate in RATES.items()]
    truth = Model(["working", *RATES], moves, dead=["dead"], dependent=[])
    people = Population.cohort(55, "working", PEOPLE)
    data = observe(truth, people, window=(0, YEARS), seed=seed).drop(columns="time")
    with unannounced():  # Its one warning is about a model that is not used here.
        counted = occurrence_exposure(data).table.set_index("to")
    searched = fit(freed(truth)[0], data, scheme="exact").parameters.set_index("to")
    rows: list[list[Cell]] = [
        [
            move_label(move),
            *(fixed(counted[name][to], 0) for name in ("events", "exposure")),
            *(fixed(value, 5) for value in (counted["rate"][to], searched["value"][to], RATES[to])),
        ]
        for move, to in zip(moves, RATES, strict=True)
    ]
    header = ["", "Moves", "Years at risk", "Ratio", "Numerical maximum", "True rate"]
    return [
        Text(
            "A lecture note, Data and estimation in the three-state model, shows that the "
            "likelihood of constant intensities splits into one factor for each move. So each "
            "estimate is the number of moves over the time at risk. The note has no numbers."
        ),
        Text(
            f"These data are synthetic: {PEOPLE:,} workers followed for {YEARS} years, at "
            "illustrative rates.",
            "warning",
        ),
        Table("The closed form against a search of the likelihood, synthetic", header, rows),
    ]
