"""Levers: the changes that a reform makes, each from a date and at its own pace.

Those on hazards act like shocks, after derived mortality is settled: people who are spared
dependency live longer than the life table says.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal

import numpy as np

from microsim.arrays import Flags, Floats, Ints
from microsim.errors import InputError, check_known, check_number, check_whole
from microsim.model.model import Model
from microsim.model.shocks import LARGEST_FACTOR
from microsim.policy.apa import Reform

Label = Callable[[str], str]


@dataclass(frozen=True)
class Lever(ABC):
    """It acts from 1 January of `start`, by default that of the run.

    With `phase_in` = n, it has 1/n of its effect in its first year, and all of it in year n.
    """

    _: KW_ONLY
    start: int | None = None
    phase_in: int = 1
    credit: str = ""

    def __post_init__(self) -> None:
        if self.start is not None:
            check_whole(self.start, "start", least=0, most=9999)
        check_whole(self.phase_in, "phase_in", least=1, most=200)
        self._check()

    def progress(self, years: Ints) -> Floats:
        """From 0 to 1, in each calendar year of a run."""
        start = years[0] if self.start is None else self.start
        if start < years[0]:
            cause = f"the lever starts in {start}, before the run starts in {years[0]}"
            raise InputError(cause, "Give a calendar year of the run.", key=("start",))
        return np.clip((years - start + 1) / self.phase_in, 0, 1)

    def phased(self, factor: float, years: Ints) -> Floats:
        return 1 + (factor - 1) * self.progress(years)

    def describe(self, label: Label = str) -> str:
        when = "from the start" if self.start is None else f"from {self.start}"
        pace = f", in {self.phase_in} equal yearly steps" if self.phase_in > 1 else ""
        return f"{self._effect(label)}, {when}{pace}."

    @abstractmethod
    def _check(self) -> None: ...

    @abstractmethod
    def _effect(self, label: Label) -> str: ...


@dataclass(frozen=True)
class Scaling(Lever):
    """A lever that multiplies something by `factor`, in all its `states` or in those named."""

    factor: float
    states: Sequence[str] | None = None

    def _check(self) -> None:
        check_number(self.factor, "factor", least=0)
        if self.factor > LARGEST_FACTOR:
            remedy = f"Keep it within {LARGEST_FACTOR:g}."
            raise InputError(f"{self.factor:g} is too large", remedy, key=("factor",))

    def _changes(self, subject: str, where: str, label: Label) -> str:
        states = f" {where} {', '.join(map(label, _listed(self.states)))}" if self.states else ""
        return f"{subject}{states} × {self.factor:g}"


@dataclass(frozen=True)
class HazardLever(Scaling):
    def factors(self, model: Model, years: Ints) -> Floats:
        """By year and transition."""
        moves, ends = self._moves(model)
        known = [model.states[k] for k in np.unique(ends[moves])]
        if not known:
            raise InputError("the model has no such move", "Remove the lever, or use a shock.")
        chosen = np.isin(np.array(model.states)[ends], np.array(known)[_among(self.states, known)])
        return np.where(moves & chosen, self.phased(self.factor, years)[:, None], 1.0)

    @abstractmethod
    def _moves(self, model: Model) -> tuple[Flags, Ints]:
        """The transitions that it can act on, and the end of each that `states` names."""


@dataclass(frozen=True)
class EntryRates(HazardLever):
    """Multiplies the hazards of becoming dependent, into `states`."""

    def _moves(self, model: Model) -> tuple[Flags, Ints]:
        return model.onsets, model.targets

    def _effect(self, label: Label) -> str:
        return self._changes("Rates of entry", "into", label)


@dataclass(frozen=True)
class Progression(HazardLever):
    """Multiplies the hazards from `states` to dependent states that the model lists later."""

    def _moves(self, model: Model) -> tuple[Flags, Ints]:
        within = model.is_dependent[model.sources] & model.is_dependent[model.targets]
        return within & (model.targets > model.sources), model.sources

    def _effect(self, label: Label) -> str:
        return self._changes("Hazards of worsening", "from", label)


@dataclass(frozen=True)
class DependentMortality(HazardLever):
    """Multiplies the hazards of death in dependent `states`: below 1, people survive longer."""

    def _moves(self, model: Model) -> tuple[Flags, Ints]:
        return model.is_dependent[model.sources] & ~model.is_living[model.targets], model.sources

    def _effect(self, label: Label) -> str:
        return self._changes("Dependent people's hazards of death", "in", label)


@dataclass(frozen=True)
class OnsetDelay(Lever):
    """People become dependent at the rates of those who are `years` younger."""

    years: float

    def _check(self) -> None:
        check_number(self.years, "years", least=-30)
        if self.years > 30:
            raise InputError(f"{self.years:g} is too long", "Give it in years.", key=("years",))

    def _effect(self, label: Label) -> str:
        way = "older" if self.years < 0 else "younger"
        span = f"{abs(self.years):g} year{'s' * (abs(self.years) != 1)}"
        return f"Rates of entry are those of people {span} {way}"


MORBIDITY = {
    "compression": "Every year of life gained is free of dependency",
    "constant_share": "Dependency keeps its share of life expectancy",
    "expansion": "Prevalence at each age stays as it is while lives lengthen",
}


@dataclass(frozen=True)
class Morbidity(Lever):
    """Entry rates move so that, as the life table changes, years of dependency follow `assumption`.

    It is an assumption and not a reform: total mortality stays on the life table.
    """

    assumption: Literal["compression", "constant_share", "expansion"]

    def _check(self) -> None:
        check_known(self.assumption, MORBIDITY, "assumption", "assumption")

    def _effect(self, label: Label) -> str:
        return MORBIDITY[self.assumption]


@dataclass(frozen=True)
class RuleLever(Lever):
    """A change in the allowance's rules."""

    @abstractmethod
    def apply(self, reform: Reform, states: Sequence[str], years: Ints) -> None: ...


@dataclass(frozen=True)
class BenefitLevel(Scaling, RuleLever):
    """Multiplies the care that is covered: plans at home, and tariffs above the base tariff."""

    def apply(self, reform: Reform, states: Sequence[str], years: Ints) -> None:
        reform.benefit[:, _among(self.states, states)] *= self.phased(self.factor, years)[:, None]

    def _effect(self, label: Label) -> str:
        return self._changes("The care covered", "in", label)


@dataclass(frozen=True)
class Eligibility(RuleLever):
    """Only a `share` of people in `states` keep the allowance. The others pay for the same care."""

    states: Sequence[str]
    share: float = 0.0

    def _check(self) -> None:
        check_number(self.share, "share", least=0)
        if self.share > 1:
            raise InputError(f"{self.share:g} is above 1", "Give a fraction.", key=("share",))

    def apply(self, reform: Reform, states: Sequence[str], years: Ints) -> None:
        reform.eligible[:, _among(self.states, states)] *= self.phased(self.share, years)[:, None]

    def _effect(self, label: Label) -> str:
        who = f"{100 * self.share:g} % of people keep" if self.share else "Nobody keeps"
        return f"{who} the allowance in {', '.join(map(label, _listed(self.states)))}"


@dataclass(frozen=True)
class MeansTest(RuleLever):
    """Multiplies income-tested payments by `factor`, and the limits of income by `thresholds`."""

    factor: float = 1.0
    thresholds: float = 1.0

    def _check(self) -> None:
        check_number(self.factor, "factor", least=0)
        check_number(self.thresholds, "thresholds", above=0)

    def apply(self, reform: Reform, states: Sequence[str], years: Ints) -> None:
        reform.co_payment[:] *= self.phased(self.factor, years)
        reform.thresholds[:] *= self.phased(self.thresholds, years)

    def _effect(self, label: Label) -> str:
        return f"Income-tested payments × {self.factor:g}, income limits × {self.thresholds:g}"


@dataclass(frozen=True)
class LifetimeCap(Lever):
    """The allowance takes over what a beneficiary pays beyond `amount`, counted from `start`.

    The amount is in the money of the results, and is not indexed. While the cap phases in, the
    allowance takes over a growing part of the excess. It needs simulation.
    """

    amount: float

    def _check(self) -> None:
        check_number(self.amount, "amount", least=0)

    def _effect(self, label: Label) -> str:
        return f"Nobody with the allowance pays more than {math.ceil(self.amount):,} in all"


def _listed(states: Sequence[str]) -> Sequence[str]:
    return [states] if isinstance(states, str) else states


def _among(chosen: Sequence[str] | None, states: Sequence[str]) -> Flags:
    if chosen is None:
        return np.ones(len(states), bool)
    if not chosen:
        raise InputError("the list is empty", "Name at least one state.", key=("states",))
    for state in _listed(chosen):
        check_known(state, states, "state for this lever:", "states")
    return np.isin(states, _listed(chosen))
