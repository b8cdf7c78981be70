"""The French personal autonomy allowance (APA): what care costs, and who pays which part.

Every figure is a parameter, and any may be given by year. Thresholds and tariffs are multiples of
the reference amount M. Income and the place of care have no effect on a person's path.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from microsim.arrays import Floats, Ints
from microsim.cashflows.dated import Dated, by_year, check_dated
from microsim.errors import InputError, check_known, check_number, check_whole, located

Indexation = str | Mapping[int, str]
"""What amounts follow, "prices" or "wages", for all time or from each year given."""
FURTHEST = 150
"""Years between a run and the date of an amount that grows. More is a run with no `start`."""


@dataclass(frozen=True, kw_only=True)
class HomeCare:
    """The plan is `use` × `ceilings` × M. It is cut at `cuts` × M into parts A_k, and a person pays

        most · x · Σ A_k (floors_k + (1 − floors_k) x)

    where x rises from 0 to 1 as their income goes from one of `incomes` × M to the other.
    A couple's income is divided by `couple`.
    """

    ceilings: Mapping[str, Dated]
    use: Mapping[str, Dated]
    incomes: Sequence[Dated]
    cuts: Sequence[Dated]
    floors: Sequence[Dated]
    most: Dated
    couple: Dated

    def __post_init__(self) -> None:
        _check_means_test(self)
        _check_each(self.ceilings.items(), "ceilings")
        _check_each(self.use.items(), "use", most=1)
        _check_each(enumerate(self.cuts), "cuts")
        _check_each(enumerate(self.floors), "floors", most=1)
        if len(self.floors) != len(self.cuts) + 1:
            cause = f"there are {len(self.floors)} floors for {len(self.cuts)} cuts"
            raise InputError(cause, "Give one more floor than cuts.", key=("floors",))

    def co_payment(self, plans: Floats, incomes: Floats, years: Ints) -> Floats:
        """By class, year and state, from plans by year and state and incomes by class and year.

        All are in units of M.
        """
        x = _ramp(incomes, self.incomes, years)[..., None]
        edges: list[Floats | float] = [
            0.0,
            *(by_year(cut, years, "cuts")[:, None] for cut in self.cuts),
            np.inf,
        ]
        paid = np.zeros((len(incomes), *plans.shape))
        for low, high, floor in zip(edges, edges[1:], self.floors, strict=False):
            if np.any(np.greater(low, high)):
                raise InputError("the cuts are not in rising order", "Sort them.", key=("cuts",))
            least = by_year(floor, years, "floors")[:, None]
            paid += (np.clip(plans, low, high) - low) * (least + (1 - least) * x)
        return by_year(self.most, years, "most")[:, None] * x * paid


@dataclass(frozen=True, kw_only=True)
class InstitutionCare:
    """A `share` of each level lives in an institution, whose care costs `tariffs` × M.

    A resident pays `base_tariff` × M, and a part of the rest that rises from 0 to `most` as their
    income goes from one of `incomes` × M to the other. Board and lodging are not counted.
    """

    share: Mapping[str, Dated]
    tariffs: Mapping[str, Dated]
    base_tariff: Dated
    incomes: Sequence[Dated]
    most: Dated
    couple: Dated

    def __post_init__(self) -> None:
        _check_means_test(self)
        _check_each(self.share.items(), "share", most=1)
        _check_each(self.tariffs.items(), "tariffs")
        check_dated(self.base_tariff, "base_tariff", least=0)

    def co_payment(self, covered: Floats, incomes: Floats, years: Ints) -> Floats:
        """The income-tested part of what lies above the base tariff, laid out as at home."""
        rate = by_year(self.most, years, "most") * _ramp(incomes, self.incomes, years)
        return rate[..., None] * covered


@dataclass(frozen=True)
class IncomeClass:
    """A `share` of people, with a monthly `income`: their own, or that of their `couple`."""

    name: str
    share: float
    income: Dated
    couple: bool = False

    def __post_init__(self) -> None:
        check_number(self.share, "share", above=0)
        check_dated(self.income, "income", least=0)


class Reform(NamedTuple):
    """What levers do to the rules, by year."""

    benefit: Floats
    """By state too: the factor on the care that the allowance covers."""
    eligible: Floats
    """By state too: the share of people who have the right to it."""
    co_payment: Floats
    thresholds: Floats

    @classmethod
    def none(cls, years: int, states: int) -> "Reform":
        return cls(*np.ones((2, years, states)), *np.ones((2, years)))


class Bills(NamedTuple):
    """Monthly amounts for one person: at home, then in an institution."""

    cost: Floats
    """By place, year and state."""
    co_payment: Floats
    """By place, income class, year and state, for someone who has the right to the allowance."""
    institution: Floats
    """By year and state: the share who live in one."""


@dataclass(frozen=True, kw_only=True)
class Apa:
    """Amounts are monthly, in the money of `year`.

    From one year to the next they grow by `prices` where they follow prices, and by `wages` on top
    of that where they follow wages. With `prices` at 0, results are in constant money.
    The allowance opens at `min_age`; a run that has younger people pays them too, and warns of it.
    """

    year: int
    reference: Dated
    home: HomeCare
    institution: InstitutionCare
    incomes: Sequence[IncomeClass]
    indexation: Indexation = "prices"
    income_indexation: Indexation = "prices"
    prices: Dated = 0.0
    wages: Dated = 0.0
    min_age: float = 0.0

    def __post_init__(self) -> None:
        check_whole(self.year, "year", least=0, most=9999)
        check_number(self.min_age, "min_age", least=0)
        _check_each([("reference", self.reference)], least=1e-9)
        _check_each([("prices", self.prices), ("wages", self.wages)], least=-0.5, most=0.5)
        for key in ("indexation", "income_indexation"):
            rule = getattr(self, key)
            for name in rule.values() if isinstance(rule, Mapping) else [rule]:
                check_known(name, ["prices", "wages"], "index", key)
        total = sum(each.share for each in self.incomes)
        if abs(total - 1) > 1e-9 or len({each.name for each in self.incomes}) < len(self.incomes):
            cause = f"the income classes share a name, or their shares sum to {total:.10g}"
            raise InputError(cause, "Give distinct names, and a sum of 1.", key=("incomes",))
        for place, key in (("home", "use"), ("institution", "share"), ("institution", "tariffs")):
            if set(getattr(getattr(self, place), key)) != set(self.states):
                remedy = f"Give it for each state that has a ceiling: {', '.join(self.states)}."
                raise InputError("the states differ", remedy, key=(place, key))

    @property
    def states(self) -> list[str]:
        return list(self.home.ceilings)

    def bills(self, years: Ints, reform: Reform | None = None) -> Bills:
        """In the calendar `years`. The states are in the order of `states`."""
        reform = reform or Reform.none(len(years), len(self.states))
        home, institution = self.home, self.institution
        unit = by_year(self.reference, years, "reference") * self._index("indexation", years)
        incomes = np.array([by_year(each.income, years, "incomes") for each in self.incomes])
        incomes *= self._index("income_indexation", years) / unit / reform.thresholds
        couples = np.array([[each.couple] for each in self.incomes])

        def table(place: object, key: str) -> Floats:
            values = getattr(place, key)
            return np.column_stack([by_year(values[s], years, key, s) for s in self.states])

        def co_payment(place: HomeCare | InstitutionCare, covered: Floats) -> Floats:
            own = incomes / np.where(couples, by_year(place.couple, years, "couple"), 1)
            tested = place.co_payment(covered, own, years) * reform.co_payment[:, None]
            return np.minimum(tested, covered)

        with located("home"):
            plans = table(home, "ceilings") * table(home, "use") * reform.benefit
            at_home = co_payment(home, plans)
        with located("institution"):
            base = by_year(institution.base_tariff, years, "base_tariff")[:, None]
            covered = (table(institution, "tariffs") - base) * reform.benefit
            if (covered < 0).any():
                raise InputError("a tariff is below the base tariff", "Raise it.", key=("tariffs",))
            inside, share = base + co_payment(institution, covered), table(institution, "share")
        money = unit[:, None]
        return Bills(money * [plans, base + covered], money * [at_home, inside], share)

    def cautions(self, years: Ints, youngest: float) -> Iterator[str]:
        """For a run over these `years`, whose people are `youngest` or older."""
        if youngest < self.min_age:
            yield (
                f"The allowance opens at age {self.min_age:g}, but the run has people from age "
                f"{youngest:g}, and pays it to any of them who are in its states."
            )
        if years[0] < self.year:
            on_prices = replace(self, indexation="prices")._index("indexation", years)[0]
            if gap := self._index("indexation", years)[0] / on_prices - 1:
                yield (
                    f"The allowance's amounts are fixed in {self.year} and follow wages before "
                    f"then, which moves those of {years[0]} by {100 * gap:+.1f} %. For a reform, "
                    f'give `indexation` by year, with "prices" until {self.year}.'
                )

    def _index(self, key: str, years: Ints) -> Floats:
        """1 in `year`. Each 1 January applies the rates and the rule of the year that it opens."""
        rule = getattr(self, key)
        first, last = min(years.min(), self.year), max(years.max(), self.year)
        if first == last:
            return np.ones(len(years))
        opened = np.arange(first + 1, last + 1)
        for name in (key, "prices", "wages"):
            if isinstance(given := getattr(self, name), Mapping) and min(given) > opened[0]:
                raise InputError(
                    f"the first value is for {min(given)}, but amounts must be carried from "
                    f"{self.year} to each year of the run, from {years.min()}",
                    f"Give one for {first} too.",
                    key=(name,),
                )
        on_wages: Dated = (
            {year: float(name == "wages") for year, name in rule.items()}
            if isinstance(rule, Mapping)
            else float(rule == "wages")
        )
        growth = np.log1p(by_year(self.prices, opened, "prices"))
        growth += np.log1p(by_year(self.wages, opened, "wages")) * by_year(on_wages, opened, key)
        if growth.any():
            check_near(self.year, int(years.min()))
        levels = np.append(0.0, np.cumsum(growth))
        return np.exp(levels[years - first] - levels[self.year - first])


def check_near(year: int, start: int) -> None:
    """Growth over two thousand years would turn any amount into nothing."""
    if abs(year - start) > FURTHEST:
        cause = f"amounts are for {year} and grow with time, but the run starts in year {start}"
        raise InputError(cause, "Give the run's `start` as a calendar year.", key=("year",))


def _ramp(incomes: Floats, limits: Sequence[Dated], years: Ints) -> Floats:
    low, high = (by_year(limit, years, "incomes") for limit in limits)
    if (low >= high).any():
        raise InputError("the first limit is not below the second", "Swap them.", key=("incomes",))
    return np.clip((incomes - low) / (high - low), 0, 1)


def _check_means_test(place: HomeCare | InstitutionCare) -> None:
    if len(place.incomes) != 2:
        raise InputError("two limits are needed", "Give [low, high].", key=("incomes",))
    _check_each(enumerate(place.incomes), "incomes")
    _check_each([("most", place.most)], most=1)
    _check_each([("couple", place.couple)], least=1)


def _check_each(
    values: Iterable[tuple[str | int, Dated]], *key: str, least: float = 0, most: float = np.inf
) -> None:
    for name, value in values:
        check_dated(value, *key, name, least=least)
        highest = max(value.values()) if isinstance(value, Mapping) else value
        if highest > most:
            remedy = "Give it as a fraction: 0.25 for 25 %."
            raise InputError(f"{highest:g} is above {most:g}", remedy, key=(*key, name))
