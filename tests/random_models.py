"""Seeded random models, populations and cash flows that use every feature."""

import itertools

import numpy as np
import pandas as pd

import microsim as ms

START = 2020


def random_table(rng, columns):
    labels = {
        "age": [0, 50, 100],
        "age_reached": list(range(60, 75)),
        "entry_age": ["[0,66.3)", "[66.3,71)", "71+"],
        "duration": ["[0,0.3)", "[0.3,2)", "2+"],
        "year": list(range(START, START + 5)),
        "sex": ["male", "female"],
    }
    if rng.random() < 0.7:
        labels["age"] = list(range(60, 80))
    rows = pd.DataFrame(itertools.product(*(labels[name] for name in columns)), columns=columns)
    return ms.Table(rows.assign(rate=rng.uniform(0.05, 0.3, len(rows))), extend="hold")


def random_law(rng, clock):
    origin = {"age": 68, "duration": 0, "calendar": START}[clock]
    shared = {"clock": clock}
    if rng.random() < 0.25:
        shared["window"] = (origin + rng.uniform(-1, 2), origin + rng.uniform(3, 12))
    if rng.random() < 0.25:
        shared["effects"] = {"z": rng.normal(0, 0.5), "region": {"n": 0, "s": rng.normal(0, 0.3)}}
    level = rng.uniform(0.05, 0.4)
    kind = rng.integers(5 if clock == "calendar" else 7)
    if kind == 0:
        return ms.Constant(level, **shared)
    if kind in (1, 2):
        return ms.Makeham(level / 3, level, rng.uniform(-0.1, 0.15), origin, **shared)
    if kind in (3, 4):
        breaks = np.sort(origin + rng.uniform(0, 8, 3)).tolist()
        return ms.Piecewise(breaks, rng.uniform(0, 0.5, 4).tolist(), **shared)
    shape = rng.uniform(0.55, 4)
    return ms.Weibull(shape, rate=level if clock == "duration" else 1 / 30 / shape**0.5, **shared)


def random_hazard(rng, markov):
    clocks = ["age", "calendar"] if markov else ["age", "calendar", "duration", "duration"]
    tables = [["age"], ["age", "year", "sex"], ["age_reached", "year"], ["age_reached"]]
    tables += (
        [] if markov else [["age", "duration"], ["entry_age", "duration"], ["duration", "year"]]
    )
    kind = rng.random()
    if kind < 0.2:
        return random_table(rng, tables[rng.integers(len(tables))])
    if kind < 0.35:
        return ms.BySex(random_hazard(rng, markov), random_hazard(rng, markov))
    return [random_law(rng, str(rng.choice(clocks))) for _ in range(rng.integers(1, 3))]


def random_sojourn(rng):
    kind = rng.random()
    if kind < 0.35:
        weight = rng.uniform(0.2, 0.8)
        return ms.Mixture([weight, 1 - weight], [random_sojourn(rng), random_law(rng, "duration")])
    if kind < 0.45:
        return random_table(rng, ["duration"])
    return [random_law(rng, "duration") for _ in range(rng.integers(1, 3))]


def random_probability(rng):
    kind = rng.integers(3)
    if kind == 0:
        return rng.uniform(0.05, 0.3)
    if kind == 1:
        return ms.Linear(0.15, rng.uniform(-0.01, 0.01), 70, (62, 78))
    return ms.Banded([67.7, 72], rng.uniform(0, 0.3, 3).tolist())


def random_model(rng, markov=False):
    living = ["a", "b", "c", "d"][: rng.integers(2, 5)]
    transitions = []
    for k, state in enumerate(living):
        others = [s for j, s in enumerate(living) if j == k + 1 or (j != k and rng.random() < 0.5)]
        by_sojourn = not markov and k > 0 and rng.random() < 0.6
        for target in [*others, "dead"]:
            if by_sojourn:
                chance = "remainder" if target == "dead" else random_probability(rng)
                law = {"probability": chance, "sojourn": random_sojourn(rng)}
            else:
                law = {"hazard": random_hazard(rng, markov)}
            transitions.append(ms.Transition(state, target, **law))
    shocks = []
    for _ in range(rng.integers(3)):
        move = transitions[rng.integers(len(transitions))]
        years = (rng.uniform(0, 2), rng.choice([rng.uniform(3, 8), np.inf]))
        shocks.append(ms.Shock(move.source, move.target, rng.choice([0, 0.6, 1.3, 2.5]), years))
    max_age = rng.choice([78, 80.3, 120])
    return ms.Model([*living, "dead"], transitions, max_age=max_age, shocks=shocks)


def random_population(rng, model):
    groups = []
    for _ in range(rng.integers(1, 4)):
        spread = rng.random() < 0.3
        groups.append(
            {
                "age": rng.integers(62, 75) + (0 if spread else rng.choice([0, rng.random()])),
                "spread": spread,
                "state": str(rng.choice(model.living_states)),
                "duration": rng.choice([0, rng.uniform(0, 3)]),
                "count": rng.uniform(50, 200),
                "sex": str(rng.choice(["male", "female"])),
                "z": rng.normal(),
                "region": str(rng.choice(["n", "s"])),
            }
        )
    return ms.Population(groups)


def random_cashflows(rng, model, markov=False):
    def amounts():
        return {s: rng.uniform(1, 5) for s in model.living_states[rng.integers(2) :]}

    def wait():
        return 0 if markov else rng.choice([0, 0.25, rng.uniform(0, 1.5)])

    timing = str(rng.choice(["advance", "arrears"]))
    frequency = int(rng.choice([1, 4, 12]))
    return [
        ms.Cashflow("continuous", per_year=amounts(), elimination=wait()),
        ms.Cashflow(
            "dated", per_year=amounts(), elimination=wait(), frequency=frequency, timing=timing
        ),
        ms.Cashflow("mixed", per_month={"a": -0.01}, on_entry={"dead": 9, "b": 3}),
    ]


def random_run(seed, markov=False):
    """The arguments of `simulate` and `solve`."""
    rng = np.random.default_rng(seed)
    model = random_model(rng, markov)
    inputs = (model, random_population(rng, model), random_cashflows(rng, model, markov))
    interest = ms.Interest(rate=rng.choice([0, -0.01, 0.04]))
    return inputs, {"interest": interest, "start": START, "years": rng.choice([9, 12, 7.4])}
