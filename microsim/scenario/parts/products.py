"""Contracts from a scenario's `[[products]]`."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, TypeVar

from microsim.actuarial import clauses
from microsim.actuarial.contract import Contract
from microsim.errors import InputError, check_known, located
from microsim.scenario.inputs import Inputs
from microsim.scenario.parts.cashflows import LumpSumSpec
from microsim.scenario.parts.hazard_tables import by_policy_year
from microsim.scenario.schema import Spec, each, parse

T = TypeVar("T")
ENDS = {"term", "until_age"}
"""Either one replaces the end of the product that another is `like`."""


class ProductSpec(Spec):
    name: str
    like: str | None = None
    annuity: Any = None
    lump_sums: list[Any] = []
    premium: Any = None
    waiting: list[Any] = []
    deferment: float = 0.0
    term: float | None = None
    until_age: float | None = None
    claims_run_on: bool = False
    indexation: Any = None
    lapses: Any = None
    expenses: Any = None
    reinsurance: Any = None
    source: str = ""


class AnnuitySpec(Spec):
    per_month: dict[str, float] = {}
    per_year: dict[str, float] = {}
    frequency: int | None = None
    timing: str | None = None
    elimination: float = 0.0
    max_duration: float | None = None
    max_amount: float | None = None


class SumSpec(Spec):
    on_entry: dict[str, float] = {}
    on_transition: list[Any] = []
    once: bool = False
    fixed: bool = False


class PremiumSpec(Spec):
    frequency: int | None = None
    term: float | None = None
    until_age: float | None = None
    waiver: bool | list[str] = True
    single: bool = False


class WaitingSpec(Spec):
    years: float
    share: float = 1.0
    refund: bool = False
    cause: str = ""


class LapsesSpec(Spec):
    rate: float | list[float] | dict[str, Any]
    paid_up: dict[str, float] = {}


class IndexationSpec(Spec):
    cover: float | str = 0.0
    in_payment: float | str = 0.0


class ExpensesSpec(Spec):
    initial: float = 0.0
    per_year: float = 0.0
    per_claim: float = 0.0
    per_claim_year: float = 0.0
    of_premiums: float = 0.0
    of_benefits: float = 0.0
    commission: float | list[float] = 0.0


class ReinsuranceSpec(Spec):
    share: float
    commission: float = 0.0


def _plainly(spec: type[Spec], clause: Callable[..., T]) -> Callable[[Any], T]:
    return lambda table: clause(**parse(spec, table).given())


def _lump_sum(table: Any) -> clauses.LumpSum:
    spec = parse(SumSpec, table)
    with located("on_transition"):
        moves = each(spec.on_transition, lambda move: parse(LumpSumSpec, move))
        amounts = {(move.from_, move.to): move.amount for move in moves}
        if len(amounts) < len(moves):
            raise InputError("a transition is given twice", "Add up its amounts.")
    return clauses.LumpSum(on_transition=amounts, **spec.given("on_transition"))


def _lapses(table: Any, inputs: Inputs) -> clauses.Lapses:
    spec = parse(LapsesSpec, table)
    for years in (key for key in spec.paid_up if not key.isdecimal()):
        remedy = "Write it as paid_up = { 8 = 0.25, 10 = 0.3 }."
        raise InputError(f"'{years}' is not a whole number of years", remedy, key=("paid_up",))
    with located("rate"):
        rate = by_policy_year(table["rate"], inputs) if isinstance(spec.rate, dict) else spec.rate
    return clauses.Lapses(rate=rate, paid_up={int(k): v for k, v in spec.paid_up.items()})


CLAUSES: dict[str, Callable[[Any], Any]] = {
    "annuity": _plainly(AnnuitySpec, clauses.Annuity),
    "lump_sums": lambda tables: each(tables, _lump_sum),
    "premium": _plainly(PremiumSpec, clauses.Premium),
    "waiting": lambda tables: each(tables, _plainly(WaitingSpec, clauses.Waiting)),
    "indexation": _plainly(IndexationSpec, clauses.Indexation),
    "expenses": _plainly(ExpensesSpec, clauses.Expenses),
    "reinsurance": _plainly(ReinsuranceSpec, clauses.QuotaShare),
}


def build_products(tables: Sequence[Any], inputs: Inputs) -> list[Contract]:
    """A product that is `like` an earlier one has its clauses, but for those that it gives.

    A clause set to `false` is left out.
    """
    settings: dict[str, Mapping[str, Any]] = {}
    builders = CLAUSES.copy()
    builders["lapses"] = partial(_lapses, inputs=inputs)

    def build(table: Any) -> Contract:
        spec = parse(ProductSpec, table)
        if spec.name in settings:
            raise InputError(f"two products are named '{spec.name}'", "Rename one.", key=("name",))
        if spec.like is not None:
            check_known(spec.like, settings, "earlier product", "like")
        found = dict(settings.get(spec.like or "", {}))
        if ENDS & spec.model_fields_set:
            found = {name: value for name, value in found.items() if name not in ENDS}
        for name, value in spec.given("name", "like").items():
            found.pop(name, None)
            if value is not False:
                with located(name):
                    found[name] = builders[name](value) if name in builders else value
        settings[spec.name] = found
        given = {"credit" if name == "source" else name: value for name, value in found.items()}
        return Contract(spec.name, **given)

    return each(list(tables), build)
