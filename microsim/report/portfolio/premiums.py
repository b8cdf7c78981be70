"""The sections of a pricing report on single policies: premiums, reserves, savings and moves."""

from collections.abc import Sequence
from functools import partial

import pandas as pd

from microsim.actuarial.pricing.plan import Pricing
from microsim.actuarial.pricing.premiums import Loading
from microsim.plots.lines import plot_lines
from microsim.plots.style import SEX_NAMES
from microsim.report.about import About
from microsim.report.numbers import Number, number, percent
from microsim.report.page import HALF, Block, Cell, Pair, Section, Table, Text, chart
from microsim.report.portfolio.amounts import amount

MOST_PRODUCTS = 8
RATES = {
    "benefits": "Value of benefits",
    "net_premium": "Net premium",
    "gross_premium": "Gross premium",
    "loaded_premium": "Loaded premium",
}


def _figure(row: pd.Series, name: str, table: pd.DataFrame) -> Number:
    error = row.get(f"{name}_se")
    return amount(row[name], None if pd.isna(error) else error, table[name].abs().max())


def _whom(sex: str) -> str:
    return "" if sex == "all" else f", {SEX_NAMES[sex].lower()}"


def _products(table: pd.DataFrame, about: About) -> list[tuple[str, pd.DataFrame]]:
    groups = table.groupby("product", sort=False)
    return [(about.label(name), rows) for name, rows in groups][:MOST_PRODUCTS]


def _others(table: pd.DataFrame) -> list[Block]:
    more = table["product"].nunique() - MOST_PRODUCTS
    return [Text(f"The other {more} products are in the workbook.")] if more > 0 else []


def _entry_state(pricing: Pricing) -> str:
    return pricing.plan.entrants.state_in(pricing.plan.basis.model)


def _describe_loading(loading: Loading) -> str:
    held = "a policy" if loading.policies == 1 else f"{loading.policies:,} like policies"
    if loading.quantile is None:
        return f"the mean loss on {held} and {loading.deviations:g} deviations"
    return f"the loss on {held} with a chance of {100 * loading.quantile:g} %"


def premiums_section(pricing: Pricing, about: About) -> Section:
    rates, state = pricing.rates, about.label(_entry_state(pricing))
    text = (
        "Premiums a year (or the single premium), for a benefit of "
        f"{rates['benefit'].iloc[0]:,.10g} bought now in the state “{state}”. The net premium pays "
        "for the benefits and refunds; the gross premium for expenses and commission too. Both are "
        "before reinsurance."
    )
    if loading := pricing.plan.loading:
        text += f" The loaded premium covers {_describe_loading(loading)}. It allows for chance "
        text += "alone, not for wrong assumptions."
    blocks: list[Block] = [Text(text)]
    products = _products(rates, about)
    if rates["age"].nunique() > 1:
        lines = {
            name + _whom(sex): own.set_index("age")["gross_premium"]
            for name, rows in products
            for sex, own in rows.groupby("sex", sort=False)
        }
        draw = partial(plot_lines, lines, "Age at entry", about.currency or "Premium")
        blocks.append(chart("premiums", "Gross premium by age at entry", draw))
    blocks += [rates_table(name, rows) for name, rows in products]
    return Section("premiums", "Premiums", [*blocks, *_others(rates)])


def rates_table(caption: str, rates: pd.DataFrame) -> Table:
    """Of one product."""
    columns = [name for name in RATES if name in rates]
    cells: list[list[Cell]] = [
        [f"{row['age']:g}{_whom(row['sex'])}", *(_figure(row, name, rates) for name in columns)]
        for _, row in rates.iterrows()
    ]
    return Table(caption, ["Age at entry", *(RATES[name] for name in columns)], cells)


def reserves_section(pricing: Pricing, about: About) -> Section:
    blocks: list[Block] = [
        Text(
            "The gross reserve of one policy bought now at the gross premium, on later "
            "anniversaries, in that year's money. It is the value of the outgo to come less that "
            "of the premiums, so it is 0 at issue. The workbook has every age, sex, state and "
            "duration, and net reserves."
        )
    ]
    for k, (name, rows) in enumerate(_products(pricing.reserves, about), 1):
        sex = rows["sex"].iloc[0]
        rows, title = rows[rows["sex"] == sex], name + _whom(sex)
        column = "gross_reserve" if rows["gross_reserve"].notna().any() else "benefits"
        active = rows[(rows["state"] == _entry_state(pricing)) & (rows["duration"] == 0)]
        ages = sorted(set(rows["entry_age"]))
        lines = {
            f"Bought at {age:g}": active[active["entry_age"] == age].set_index("age")[column]
            for age in ages[:: (len(ages) + 3) // 4]
        }
        unit, state = about.currency or "Reserve", about.label(_entry_state(pricing))
        middle = rows[rows["entry_age"] == ages[len(ages) // 2]]
        later = middle[middle["duration"] == 0].groupby("state", sort=False)
        by_state = {about.label(s): own.set_index("age")[column] for s, own in later}
        draws = [partial(plot_lines, each, "Age", unit) for each in (lines, by_state)]
        titles = [
            f"In the state “{state}”",
            f"On entering each state, bought at {ages[len(ages) // 2]:g}",
        ]
        charts = [
            chart(f"reserves-{k}-{kind}", text, draw, size=HALF)
            for kind, text, draw in zip(("active", "states"), titles, draws, strict=True)
        ]
        blocks += [Text(title, "heading"), Pair(charts), *_by_duration(middle, column, about)]
    return Section("reserves", "Reserves of one policy", [*blocks, *_others(pricing.reserves)])


def _by_duration(rows: pd.DataFrame, column: str, about: About) -> list[Block]:
    """At the anniversary nearest to age 85."""
    timed = rows[rows["duration"] == rows["duration"].max()]
    if not timed["duration"].any():
        return []
    age = timed["age"].iloc[(timed["age"] - 85).abs().argmin()]
    rows = rows[(rows["age"] == age) & rows["state"].isin(timed["state"])]
    cells: list[list[Cell]] = [
        [about.label(state), *(_figure(row, column, rows) for _, row in own.iterrows())]
        for state, own in rows.groupby("state", sort=False)
    ]
    header = ["State", *(f"{duration:g}" for duration in rows["duration"].unique())]
    return [Table(f"At age {age:g}, by years already spent in the state", header, cells)]


def savings_section(pricing: Pricing, about: About) -> Section:
    blocks: list[Block] = []
    if pricing.savings is not None and (plan := pricing.plan.savings):
        blocks.append(
            Text(
                "What to save each month to hold the expected cost of care on reaching a later "
                f"age, at {100 * plan.rate:g} % a year credited monthly. The first payment is "
                "made at once and the last on that birthday. The cost is that of someone who is "
                "that age today. Saving the mean cost leaves all the risk with the saver."
            )
        )
        for (name, sex), rows in pricing.savings.groupby(["product", "sex"], sort=False):
            table = rows.pivot_table("monthly_saving", "age", "care_from")
            costs = rows.groupby("care_from")["cost"].first()
            cells: list[Sequence[Cell]] = [
                [f"{age:g}", *map(number, own)] for age, own in table.iterrows()
            ]
            header = ["Saving from age", *(f"Care from {age:g}" for age in table.columns)]
            caption = about.label(name) + _whom(sex)
            blocks.append(
                Table(caption, header, [*cells, ["Cost", *map(number, costs)]], strong=[len(cells)])
            )
    return Section("savings", "Saving instead of insuring", blocks)


def moves_section(pricing: Pricing, about: About) -> Section:
    blocks: list[Block] = []
    if pricing.moves is not None:
        cells = [
            [
                about.label(row["product"]),
                "All" if row["state"] == "all" else about.label(row["state"]),
                _figure(row, "with_moves", pricing.moves),
                _figure(row, "without_moves", pricing.moves),
                percent(row["change"], row.get("change_se")) if pd.notna(row["change"]) else "–",
            ]
            for _, row in pricing.moves.iterrows()
        ]
        header = ["Product", "State now", "With moves", "Without", "Change"]
        note = "Without moves, everyone keeps the hazards of their present group for life."
        strong = [k for k, state in enumerate(pricing.moves["state"]) if state == "all"]
        blocks.append(
            Table("Value of one policy's benefits", header, cells, notes=[note], strong=strong)
        )
    return Section("moves", "Ignoring moves between groups", blocks)
