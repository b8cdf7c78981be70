"""Places: how many there are, who needs one, and who gets the next."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from numbers import Real

import numpy as np

from microsim.arrays import Floats
from microsim.errors import InputError, check_known, check_number, check_whole, located
from microsim.model.covariates import BySex
from microsim.model.free import refuse_free
from microsim.model.laws import Law
from microsim.model.sojourns import Mixture, Sojourn

Schedule = float | Mapping[int, float]
"""A number of places, or the number from each year on. Infinity is no limit."""

ALL = "all"
"""The region that stands for all of them together."""
PRIORITIES = ("first_come", "severity")
PAID = ("paid_inside", "paid_waiting", "paid_outside")
LONGEST_WAIT = 20.0
"""Years. A longer assessment or target was surely meant in days."""
FURTHEST_BACK = 200
"""Years before the start. An earlier one is no calendar year."""


@dataclass(frozen=True)
class Places:
    """The places of one state or, if `need` is given, of a care setting. They count people.

    Whoever finds a state full waits in their present state, exposed to its other exits. A setting
    is layered on the states and changes none of their hazards or clocks: `need` is the share of
    the people in each state who need a place in it. A place in a setting ends the need for those
    that it `replaces`.

    `regions` gives each region its own places and waiting list. A person's region is in the
    population's column `by`, or else is drawn with `region_shares`.

    `assessment` is the time from the onset of need to joining the list: years, or a sojourn law.
    `priority` is "first_come", "severity" (the model's later states first), or a list of states,
    the most urgent first. With a `target`, the result gives the places needed for `target_share`
    of the waits on the list to last no longer than that many years.

    The cash flows named in `paid_inside` are paid only to those with a place, those in
    `paid_waiting` from the onset of need to admission, and those in `paid_outside` to everyone
    with no place.
    """

    places: Schedule | None = None
    _: KW_ONLY
    interpolate: bool = False
    regions: Mapping[str, Schedule] = field(default_factory=dict)
    by: str = "region"
    region_shares: Mapping[str, float] = field(default_factory=dict)
    need: Mapping[str, float] | None = None
    replaces: Sequence[str] = ()
    assessment: float | Sojourn = 0.0
    priority: str | Sequence[str] = "first_come"
    target: float | None = None
    target_share: float = 0.9
    paid_inside: Sequence[str] = ()
    paid_waiting: Sequence[str] = ()
    paid_outside: Sequence[str] = ()
    credit: str = ""

    def __post_init__(self) -> None:
        for name in ("replaces", *PAID):
            if isinstance(getattr(self, name), str):
                object.__setattr__(self, name, [getattr(self, name)])
        if self.places is not None:
            with located("places"):
                check_schedule(self.places)
        self._check_regions()
        for state, share in (self.need or {}).items():
            _check_share(share, "need", state)
        if isinstance(self.priority, str):
            check_known(self.priority, PRIORITIES, "priority", "priority")
        if not isinstance(self.assessment, Law | Mixture | BySex | list | tuple):
            _check_years(self.assessment, "assessment")
        refuse_free(self.assessment, ("assessment",))
        if self.target is not None:
            _check_years(self.target, "target")
        _check_share(self.target_share, "target_share")
        if self.target_share in (0, 1):
            cause = f"no number of places answers to a share of exactly {self.target_share:g}"
            raise InputError(cause, "Give one between 0 and 1, such as 0.9.", key=("target_share",))

    @property
    def schedules(self) -> Mapping[str, Schedule]:
        """By region."""
        return self.regions or {ALL: math.inf if self.places is None else self.places}

    def _check_regions(self) -> None:
        if self.regions and self.places is not None:
            remedy = "Keep one of them: `regions` gives the places of each region."
            raise InputError("both `places` and `regions` are given", remedy)
        if self.by != Places.by and (self.region_shares or not self.regions):
            raise needless_by()
        for region, schedule in self.regions.items():
            with located("regions", str(region)):
                if region == ALL or not isinstance(region, str):
                    remedy = f"Name it with text other than '{ALL}', which labels the total."
                    raise InputError(f"a region cannot be named {region!r}", remedy)
                check_schedule(schedule)
        if not self.region_shares:
            return
        for region, share in self.region_shares.items():
            _check_share(share, "region_shares", region)
        total = sum(self.region_shares.values())
        if set(self.region_shares) != set(self.regions) or abs(total - 1) > 1e-6:
            cause = f"the shares are for {', '.join(self.region_shares)} and sum to {total:g}"
            remedy = "Give one for each of the `regions`, and make them sum to 1."
            raise InputError(cause, remedy, key=("region_shares",))


Capacity = Mapping[str, Schedule | Places]
"""By the name of a state or of a care setting: `{"gir1": 50}`."""


def as_places(capacity: Capacity) -> dict[str, Places]:
    found = {}
    for name, places in capacity.items():
        if not isinstance(places, Places):
            with located(name):
                check_schedule(places)
            places = Places(places)
        found[name] = places
    return found


def needless_by() -> InputError:
    return InputError("`by` has no use here", "Remove it, or give `regions` without shares.")


def check_places(places: float, *key: str) -> None:
    if places != math.inf:
        check_whole(places, *key, least=0, most=10**12)


def check_schedule(schedule: Schedule) -> None:
    if not isinstance(schedule, Mapping):
        check_places(schedule)
        return
    if not schedule:
        raise InputError("no year is given", "Give a number of places, or one for each year.")
    for year, places in schedule.items():
        check_whole(year, str(year), least=0, most=9999)
        check_places(places, str(year))


def on_each_date(schedule: Schedule, start: int, dates: int, interpolate: bool) -> Floats:
    """The places on each 1 January. The last year given holds from then on."""
    if not isinstance(schedule, Mapping):
        return np.full(dates, float(schedule))
    given = sorted(schedule)
    if given[0] > start:
        raise InputError(
            f"the places begin in {given[0]}, but the run starts in {start}",
            f"Give the places of {start} too, or correct the run's `start`.",
        )
    if start - given[0] > FURTHEST_BACK:
        raise InputError(
            f"the places begin in the year {given[0]}, long before the run's start in {start}",
            f"Give calendar years, such as {start}, not years counted from the start.",
        )
    years, places = start + np.arange(dates), np.array([schedule[y] for y in given], float)
    if not interpolate:
        return places[np.searchsorted(given, years, side="right") - 1]
    if np.isinf(places).any():
        raise InputError("unlimited places cannot be interpolated", "Remove `interpolate`.")
    return np.rint(np.interp(years, given, places))


def _check_share(share: float, *key: str) -> None:
    check_number(share, *key, least=0)
    if share > 1:
        raise InputError(f"{share:g} is above 1", "Give a fraction: 0.3 for 30 %.", key=key)


def _check_years(years: object, key: str) -> None:
    check_number(years, key, least=0)
    if isinstance(years, Real) and float(years) > LONGEST_WAIT:
        raise InputError(f"{years} years is too long", "Give years: 0.25 for 3 months.", key=(key,))
