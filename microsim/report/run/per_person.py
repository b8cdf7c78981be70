"""The section on figures per person, which are life expectancies only if whole lives are seen."""

from microsim.report.numbers import Number, number
from microsim.report.page import Block, Cell, Section, Table, Text
from microsim.report.run.view import RunView
from microsim.report.wording import years

SHARES = ("chance_of_dependency", "alive_at_end")

_WHOLE_LIVES = {
    "life_expectancy": "Life expectancy",
    "dependency_free_years": "Life expectancy free of dependency",
    "dependent_years": "Life expectancy in dependency",
    "chance_of_dependency": "Lifetime chance of dependency",
    "alive_at_end": "Still alive when observation stops",
}
_PART_LIVES = {
    **_WHOLE_LIVES,
    "life_expectancy": "Years lived while followed",
    "dependency_free_years": "Years free of dependency while followed",
    "dependent_years": "Years in dependency while followed",
    "chance_of_dependency": "Chance of dependency while followed",
}
_PREFIXES = {
    "years_in_state": "Years in state",
    "present_value": "Present value",
    "count": "People",
}


def figure_name(run: RunView, name: str) -> str:
    """A figure of `Result.per_person` or of the check, in words."""
    kind, dot, subject = name.partition(".")
    if dot:
        return f"{_PREFIXES[kind]}: {run.label(subject)}"
    return (_WHOLE_LIVES if run.whole_lives else _PART_LIVES)[name]


def _figure(run: RunView, name: str, value: float, se: float) -> Number:
    return run.percent(value, se) if name in SHARES else run.number(value, se, scale=0.1)


def per_person_section(run: RunView) -> Section:
    rows: list[list[Cell]] = [
        [figure_name(run, name), _figure(run, name, *estimate)]
        for name, estimate in run.result.per_person().items()
        if not name.startswith("present_value.")
    ]
    caption = (
        "Averages over everyone followed" if run.is_open else "Averages per person, from the start"
    )
    blocks: list[Block] = [
        Text(limits(run), "plain" if run.whole_lives else "warning"),
        Table(caption, ["", "Years, or share"], rows),
    ]
    return Section("persons", "Figures per person", blocks)


def limits(run: RunView) -> str:
    result = run.result
    alive = run.percent(*result.alive_at_end)
    share = f"{alive.value} (±\N{NO-BREAK SPACE}{alive.se})" if alive.se else alive.value
    stop = (
        f"stop at the end of the run, after {years(result.years)}, or at the closing age of "
        f"{result.model.max_age:g}"
    )
    if run.is_open:
        return (
            "These are not life expectancies. They are averages over all the "
            f"{number(result.people)} people followed, whatever their age and however late they "
            f"join. They {stop}, or on emigration; {share} of people are still alive then."
        )
    text = f"Figures per person {stop}; {share} of people are still alive then."
    return text if run.whole_lives else f"{text} Their later years are not counted."
