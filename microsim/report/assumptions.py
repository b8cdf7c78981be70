"""The sections that say what was run: the model, the other assumptions, and their sources."""

from collections.abc import Iterable, Mapping
from functools import partial
from itertools import groupby

from microsim.model.model import Model
from microsim.plots.diagram import diagram_size, plot_states
from microsim.plots.style import label_of
from microsim.report.about import About
from microsim.report.page import Block, Entries, Entry, Section, Text, chart
from microsim.report.wording import Label, describe_shock, listing, move_name, transition_sentences


def model_section(model: Model, labels: Mapping[str, str]) -> Section:
    label = partial(label_of, labels=labels)
    moves = [
        (
            Entry(move_name(move.source, move.target, label), transition_sentences(move)),
            move.credit or (model.credit and "that of the model, above"),
        )
        for move in model.transitions
    ]
    draw = partial(plot_states, model, labels=labels)
    blocks: list[Block] = [
        chart("states", "States and transitions", draw, size=diagram_size(model)),
        Entries(_outline(model, label)),
        Text("Transitions", "heading"),
        Text(_conventions(model)),
        *_by_source(moves),
    ]
    if model.shocks:
        shocks = [
            Entry(f"Shock {k}", [describe_shock(shock, label)])
            for k, shock in enumerate(model.shocks, 1)
        ]
        blocks += [Text("Shocks", "heading"), Entries(shocks)]
    return Section("model", "The model and its sources", blocks)


def assumptions_section(about: About) -> Section:
    entries = [(Entry(each.topic, [each.text]), each.credit) for each in about.assumptions]
    return Section("assumptions", "Other assumptions and their sources", _by_source(entries))


def _outline(model: Model, label: Label) -> list[Entry]:
    roles = {
        "Dependent": model.dependent_states,
        "Not dependent": [s for s in model.living_states if s not in model.dependent_states],
        "Counted as death": [s for s in model.states if s not in model.living_states],
    }
    closing = f"{model.max_age:g}. Observation stops there; reaching it is not a death."
    return [
        *(
            Entry(role, [listing([*map(label, states)]) or "No state"])
            for role, states in roles.items()
        ),
        Entry("Closing age", [closing]),
        *([Entry("Source of the model", [model.credit])] if model.credit else []),
    ]


def _conventions(model: Model) -> str:
    text = "Time is in years and intensities are per year. Duration is the time spent in the state."
    if any(move.hazard is None for move in model.transitions):
        text += (
            " Where a probability is given, the next state is drawn on entry, and the sojourn is "
            "the wait before moving to it."
        )
    if any("Weibull" in line for move in model.transitions for line in transition_sentences(move)):
        text += (
            " A Weibull hazard at t is shape · rate · (rate · t)^(shape − 1); scale is 1 / rate."
        )
    return text


def _by_source(entries: Iterable[tuple[Entry, str]]) -> list[Block]:
    """Neighbours with the same source cite it once."""
    return [
        Entries([entry for entry, _ in group], credit)
        for credit, group in groupby(entries, key=lambda pair: pair[1])
    ]
