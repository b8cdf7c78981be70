"""Laws, transitions and shocks in words and formulas, for a page or a terminal."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

from microsim.model.columns import bands
from microsim.model.covariates import BySex, Coefficients
from microsim.model.laws import Constant, Derived, Gompertz, Law, Makeham, Piecewise, Weibull
from microsim.model.model import Transition
from microsim.model.shocks import Shock
from microsim.model.sojourns import Banded, Linear, Mixture, Probability, Sojourn
from microsim.model.tables import Table

T = TypeVar("T")
Label = Callable[[str], str]
"""From the name of a state or a cash flow to how it is shown: `About.label`."""

_VARIABLES = {"age": "age", "duration": "duration", "calendar": "year"}
_COLUMNS = {
    "age_reached": "age reached in the year",
    "entry_age": "age at entry",
    "birth_year": "year of birth",
}
_EXTENSIONS = {"hold": "the nearest value is held", "zero": "the rate is zero"}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def describe_transition(transition: Transition) -> str:
    """The law of a transition on one line, without its name or its source."""
    return " ".join(transition_sentences(transition))


def transition_sentences(transition: Transition) -> list[str]:
    """A sentence for the intensity, or for the probability and the sojourn; one for each sex."""
    hazard, chance, sojourn = transition.hazard, transition.probability, transition.sojourn
    if isinstance(hazard, Derived):
        opening = "Intensity: derived, so that the mortality of all states together is as follows."
        capped = "Where the other states alone exceed it, their hazards of death are scaled down."
        return [
            opening,
            *_sentences("Total mortality", hazard.total, "age"),
            *[capped] * hazard.cap_others,
        ]
    if hazard is not None:
        return _sentences("Intensity", hazard, "age")
    assert chance is not None and sojourn is not None
    chances = [
        f"Probability{whom}: {describe_probability(part)}." for whom, part in _by_sex(chance)
    ]
    return [*chances, *_sentences("Sojourn", sojourn, "duration")]


def describe_law(law: Sojourn, clock: str = "age") -> str:
    """Any hazard or sojourn, however nested. `clock` is for the laws that name none."""
    if isinstance(law, BySex):
        men, women = (describe_law(part, clock) for part in (law.male, law.female))
        return f"for men [{men}], for women [{women}]"
    if isinstance(law, Mixture):
        parts = zip(law.weights, law.components, strict=True)
        return "a mixture of " + listing(
            [f"{_number(100 * weight)}% {_nested(part, clock)}" for weight, part in parts]
        )
    if isinstance(law, Law):
        variable = _variable(law, clock)
        return _formula(law, variable, clock) + _window(law, variable) + _effects(law.effects)
    if len(law) == 1:
        return describe_law(law[0], clock)
    return "the sum of " + listing([f"[{describe_law(part, clock)}]" for part in law])


def describe_probability(probability: Probability) -> str:
    if isinstance(probability, BySex):
        men, women = map(describe_probability, (probability.male, probability.female))
        return f"for men [{men}], for women [{women}]"
    if isinstance(probability, Banded):
        return _pieces(probability.breaks, probability.probabilities, "age at entry")
    if isinstance(probability, Linear):
        return _line(probability)
    return "what the other exits leave" if probability == "remainder" else _number(probability)


def describe_shock(shock: Shock, label: Label = str) -> str:
    source, target = (
        listing([label(state) for state in ([end] if isinstance(end, str) else end)], "or")
        for end in (shock.source, shock.target)
    )
    first, last = shock.years
    if math.isfinite(last):
        when = f"from {_number(first)} to {years(last)} after the start"
    else:
        when = f"from {years(first)} after the start" if first else "throughout the run"
    factor = _number(shock.factor)
    return f"The hazard from {source} to {target} is multiplied by {factor}, {when}."


def move_name(source: object, target: object, label: Label) -> str:
    """An end that is empty or NaN is left out: some parameters belong to one state, or to none."""
    return " → ".join(label(end) for end in (source, target) if isinstance(end, str) and end)


def with_unit(text: str, unit: str) -> str:
    return f"{text} ({unit})" if unit else text


def listing(words: Sequence[str], last: str = "and") -> str:
    return f"{', '.join(words[:-1])} {last} {words[-1]}" if len(words) > 1 else "".join(words)


def years(span: float) -> str:
    return f"{_number(span)} year{'' if span == 1 else 's'}"


def _by_sex(part: T) -> list[tuple[str, T]]:
    if isinstance(part, BySex):
        return [(", men", part.male), (", women", part.female)]
    return [("", part)]


def _sentences(subject: str, law: Sojourn, clock: str) -> list[str]:
    return [f"{subject}{whom}: {describe_law(part, clock)}." for whom, part in _by_sex(law)]


def _nested(law: Sojourn, clock: str) -> str:
    plain = isinstance(law, Weibull) and not law.window and not law.effects
    return describe_law(law, clock) if plain else f"[{describe_law(law, clock)}]"


def _variable(law: Law, clock: str) -> str:
    """A table that names no clock reads the first of those it has a column for."""
    if isinstance(law, Table) and law.clock is None:
        return next((name for name in _VARIABLES.values() if name in law.columns), "age")
    return _VARIABLES[law.clock or clock]


def _formula(law: Law, variable: str, clock: str) -> str:
    match law:
        case Constant():
            return f"{_number(law.rate)} a year"
        case Gompertz():
            return f"Gompertz, {_exponential(law, variable)}"
        case Makeham():
            return f"Makeham, {_number(law.constant)} + {_exponential(law, variable)}"
        case Weibull():
            size = f"scale {_number(law.scale)}" if law.scale else f"rate {_number(law.rate or 0)}"
            on = "" if clock == "duration" else f" in {variable}"  # A sojourn has no other clock.
            return f"Weibull{on} (shape {_number(law.shape)}, {size})"
        case Piecewise():
            return _pieces(law.breaks, law.rates, variable)
        case Table():
            return _table(law)
    return repr(law)


def _exponential(law: Gompertz | Makeham, variable: str) -> str:
    return f"{_number(law.level)} · exp({_number(law.slope)} · {_shifted(variable, law.origin)})"


def _shifted(variable: str, origin: float) -> str:
    return f"({variable} {_signed(-origin)})" if origin else variable


def _line(line: Linear) -> str:
    text = f"{_number(line.intercept)} {_signed(line.slope)} · "
    text += _shifted("age at entry", line.origin)
    low, high = line.hold_outside or (-math.inf, math.inf)
    sides = [
        f"{side} {_number(age)}"
        for side, age in (("below", low), ("above", high))
        if math.isfinite(age)
    ]
    return f"{text}, constant {listing(sides)}" if sides else text


def _pieces(breaks: Sequence[float], values: Sequence[float], variable: str) -> str:
    if not len(breaks):
        return _number(values[0])
    later = zip(breaks, values[1:], strict=True)
    steps = ", ".join(f"{_number(value)} from {_number(start)}" for start, value in later)
    return f"by {variable}, {_number(values[0])} below {_number(breaks[0])}, {steps}"


def _table(table: Table) -> str:
    kind = "rates" if "rate" in table.rows else "annual probabilities"
    columns = ["sex"] * ("sex" in table.rows) + [_column(table, name) for name in table.columns]
    text = f"{kind} from {table.name}, by {listing(columns)}"
    if table.interpolate:
        text += ", interpolated log-linearly between its rows"
    if isinstance(table.extend, str):
        return f"{text}; beyond the table {_EXTENSIONS[table.extend]}"
    for name, how in (table.extend or {}).items():
        text += f"; beyond its range of {_COLUMNS.get(name, name)} {_EXTENSIONS[how]}"
    return text


def _column(table: Table, name: str) -> str:
    """The range is that of the rows' starts, as the table's author would quote it."""
    starts = bands(table.rows, name)[0]
    ends = dict.fromkeys(_number(end) for end in (starts.min(), starts.max()))
    return f"{_COLUMNS.get(name, name)} ({' to '.join(ends)})"


def _window(law: Law, variable: str) -> str:
    low, high = law.window or (-math.inf, math.inf)
    above = f"{_number(low)} ≤ " if math.isfinite(low) else ""
    below = f" < {_number(high)}" if math.isfinite(high) else ""
    return f", only while {above}{variable}{below}" if above or below else ""


def _effects(effects: Coefficients) -> str:
    factors = []
    for name, effect in effects.items():
        if isinstance(effect, Mapping):
            levels = ", ".join(f"{level}: {_number(value)}" for level, value in effect.items())
            factors.append(f"exp(β) by {name} ({levels})")
        else:
            factors.append(f"exp({_number(effect)} · {name})")
    return f", times {listing(factors)}" if factors else ""


def _signed(value: float) -> str:
    return f"{'−' if value < 0 else '+'} {_number(abs(value))}"


def _number(value: float) -> str:
    digits, _, exponent = f"{value:.6g}".partition("e")
    power = f"×10{str(int(exponent)).translate(_SUPERSCRIPTS)}" if exponent else ""
    return digits.replace("-", "−") + power
