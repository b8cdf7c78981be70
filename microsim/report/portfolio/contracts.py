"""A contract in words, one sentence for each clause."""

from collections.abc import Iterator, Mapping, Sequence

from microsim.actuarial.clauses import Annuity, Expenses, Growth, Lapses, Premium, shares_by_year
from microsim.actuarial.contract import Contract
from microsim.report.wording import listing, years


def describe_contract(contract: Contract, labels: Mapping[str, str]) -> str:
    return " ".join(_sentences(contract, labels))


def _sentences(contract: Contract, labels: Mapping[str, str]) -> Iterator[str]:
    if contract.annuity is not None:
        yield from _annuity(contract.annuity, labels)
    for lump in contract.lump_sums:
        moves = {" → ".join(move): amount for move, amount in lump.on_transition.items()}
        when = "Once, on the first entry" if lump.once else "On each entry or move"
        scale = "" if lump.fixed else ", times the benefit"
        yield f"{when}{scale}: {_amounts({**lump.on_entry, **moves}, labels)}."
    if contract.deferment:
        yield f"Benefits are deferred for {years(contract.deferment)}."
    if end := _end(contract.term, contract.until_age):
        yield f"The policy lasts {end}{'; claims run on' * contract.claims_run_on}."
    if contract.premium is not None:
        yield _premium(contract.premium, labels)
    for period in contract.waiting:
        cause = f"{_share(period.share)} of claims" + f" ({period.cause})" * bool(period.cause)
        refund = ", with a refund" * period.refund
        yield f"Waiting period of {years(period.years)} for {cause}{refund}."
    if contract.lapses is not None:
        yield from _lapses(contract.lapses)
    growths = {
        "Cover and premiums": contract.indexation.cover,
        "Claims": contract.indexation.in_payment,
    }
    yield from (f"{what} grow {_growth(rate)}." for what, rate in growths.items() if rate)
    yield from _expenses(contract.expenses)
    if (treaty := contract.reinsurance).share:
        commission = _share(treaty.commission)
        yield f"Quota share of {_share(treaty.share)}, with a commission of {commission}."


def _annuity(annuity: Annuity, labels: Mapping[str, str]) -> Iterator[str]:
    period = "month" if annuity.per_month else "year"
    when = f"{annuity.frequency} times a year in {annuity.timing or 'arrears'}"
    amounts = _amounts(annuity.per_month or annuity.per_year, labels)
    paid = when if annuity.frequency else "continuously"
    yield f"Annuity a {period}, times the benefit: {amounts}. It is paid {paid}."
    if annuity.elimination:
        yield f"Elimination period of {years(annuity.elimination)}."
    if annuity.max_duration:
        yield f"Paid for {years(annuity.max_duration)} at most on each claim."
    if annuity.max_amount:
        yield f"At most {annuity.max_amount:,.10g} times the benefit in all."


def _premium(premium: Premium, labels: Mapping[str, str]) -> str:
    if premium.single:
        return "Single premium."
    when = f"{premium.frequency} times a year in advance" if premium.frequency else "continuously"
    if isinstance(premium.waiver, bool) or not premium.waiver:
        waiver = "waived during a claim" if premium.waiver else "never waived"
    else:
        waiver = "waived in " + listing([labels.get(state, state) for state in premium.waiver])
    span = _end(premium.term, premium.until_age) or "throughout"
    return f"Premiums are paid {when}, {span}, and {waiver}."


def _lapses(lapses: Lapses) -> Iterator[str]:
    yield f"Lapses a year: {_by_year(lapses.rate)}."
    ends = dict.fromkeys([min(lapses.paid_up), max(lapses.paid_up)] if lapses.paid_up else [])
    if ends:
        kept = " to ".join(f"{_share(lapses.paid_up[k])} after {years(k)}" for k in ends)
        yield f"Paid-up cover: {kept}."


def _expenses(expenses: Expenses) -> Iterator[str]:
    sums = {
        "at issue": expenses.initial,
        "a year": expenses.per_year,
        "a claim": expenses.per_claim,
        "a year of claim": expenses.per_claim_year,
    }
    shares = {"of premiums": expenses.of_premiums, "of benefits": expenses.of_benefits}
    parts = [f"{amount:,.10g} {when}" for when, amount in sums.items() if amount]
    parts += [f"{_share(share)} {base}" for base, share in shares.items() if share]
    if parts:
        yield f"Expenses: {listing(parts)}."
    if any(shares_by_year(expenses.commission, "commission")):
        yield f"Commission: {_by_year(expenses.commission)}."


def _amounts(amounts: Mapping[str, float], labels: Mapping[str, str]) -> str:
    return "; ".join(f"{sum_:,.10g} for {labels.get(name, name)}" for name, sum_ in amounts.items())


def _by_year(value: float | Sequence[float]) -> str:
    *first, last = map(_share, shares_by_year(value, ""))
    return (
        f"{', '.join(first)} in the first policy year{'s' * (len(first) > 1)}, then {last}"
        if first
        else last
    )


def _end(term: float | None, until_age: float | None) -> str:
    return f"for {years(term)}" if term else f"until age {until_age:g}" if until_age else ""


def _growth(rate: Growth) -> str:
    return "with inflation" if rate == "inflation" else f"by {_share(rate)} a year"


def _share(share: float) -> str:
    return f"{100 * share:.6g}\N{NO-BREAK SPACE}%"
