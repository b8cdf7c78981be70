"""Whatever a scenario file holds, it gives a finite result or one clear error."""

import copy
import datetime
import json
import math
import random
import tomllib

import numpy as np
import pytest
import tomli_w
from support import EXAMPLE, ROOT, SCENARIOS, quietly

import microsim as ms
from microsim.scenario.document import parse_setting

NUMBERS = [
    0,
    -1,
    1,
    2,
    0.5,
    -0.0,
    1e-300,
    1e9,
    1e300,
    2**63,
    10**400,
    math.nan,
    math.inf,
    -math.inf,
]
WORDS = ["", "dead", "gir2", "free", "remainder", "all", "weibull", "table", "../x", "\0", "{data}"]
OTHERS = [True, [], [[]], [1, 0], [0, math.nan], ["dead"], {}, [{}], {"file": "nowhere"}]
VALUES = [*NUMBERS, *WORDS, *OTHERS, datetime.date(2030, 1, 1), "__import__('os').getcwd()"]
KEYS = ["file", "law", "clock", "window", "effects", "years", "from", "to", "sex", "cap", "extends"]


def places(value):
    """Every (table or list, key) in a document."""
    for key, item in value.items() if isinstance(value, dict) else enumerate(value):
        yield value, key
        if isinstance(item, dict | list):
            yield from places(item)


def mutated(document, rng):
    document = copy.deepcopy(document)
    everywhere = list(places(document))
    holder, key = rng.choice(everywhere)
    donor, other = rng.choice(everywhere)
    value = copy.deepcopy(rng.choice([rng.choice(VALUES), rng.choice(NUMBERS), donor[other]]))
    action = rng.random()
    if action < 0.1:
        del holder[key]
    elif action < 0.25 and isinstance(holder, dict):
        holder[rng.choice([*KEYS, str(other)])] = value
    else:
        holder[key] = value
    return document


def outcome(path, overrides=None, run=False):
    try:
        scenario = ms.load_scenario(path, overrides)
        if run:
            result = quietly(scenario.run, 1)
            assert np.isfinite(result.summary()["value"]).all()
            assert np.isfinite(result.counts["count"]).all()
            assert np.isfinite(result.cashflows["amount"]).all()
    except ms.InputError as error:
        assert error.cause and error.remedy and len(str(error)) < 2000
        return "refused"
    return "accepted"


def outcomes_of_mutations(write, document, seeds, overrides=None, run=False):
    found, faults = set(), []
    for seed in seeds:
        text = tomli_w.dumps(mutated(document, random.Random(seed)))
        try:
            found.add(outcome(write("s.toml", text), overrides, run))
        except Exception as fault:
            changed = set(text.splitlines()) ^ set(tomli_w.dumps(document).splitlines())
            faults.append(f"seed {seed}: {fault!r:.200} with {changed!r:.300}")
    assert not faults, "\n".join(faults)
    return found


def test_any_value_at_any_key_loads_or_is_refused(write):
    found = outcomes_of_mutations(write, tomllib.loads(EXAMPLE), range(200))
    assert found == {"accepted", "refused"}


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["simulation", "exact"])
def test_any_value_at_any_key_runs_or_is_refused(write, engine):
    short = {"run.engine": engine, "run.lives": 200, "run.years": 2}
    found = outcomes_of_mutations(write, tomllib.loads(EXAMPLE), range(1500), short, run=True)
    assert found == {"accepted", "refused"}


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(SCENARIOS.glob("*.toml")), ids=lambda path: path.stem)
def test_any_change_to_a_shipped_scenario_loads_or_is_refused(write, path):
    if outcome(path) == "refused":
        pytest.skip("not a scenario for `run`, or it needs third-party data")
    document = ms.load_scenario(path).resolved()
    assert "refused" in outcomes_of_mutations(write, document, range(40))


def test_any_damage_to_the_text_loads_or_is_refused(write):
    rng, found = random.Random(1), set()
    for _ in range(300):
        text, at = bytearray(EXAMPLE.encode()), rng.randrange(len(EXAMPLE))
        text[at : at + rng.choice([0, 1, 1, 30, 9999])] = rng.randbytes(rng.randrange(3))
        found.add(outcome(write("s.toml", bytes(text))))
    assert found == {"accepted", "refused"}


@pytest.mark.parametrize(
    "text",
    [
        "a = " + "[" * 5000,
        "a = " + "[" * 300 + "]" * 300,
        "a." * 2000 + "a = 1",
        "a = " + "9" * 5000,
    ],
    ids=["open", "lists", "dots", "digits"],
)
def test_endless_nesting_and_digits_are_refused(write, text):
    assert outcome(write("s.toml", text)) == "refused"
    with pytest.raises(ms.InputError):
        ms.load_scenario(write("s.toml", EXAMPLE), dict([parse_setting(text)]))


def test_any_override_loads_or_is_refused(write):
    rng, path = random.Random(2), write("s.toml", EXAMPLE)
    steps = ["model", ".transitions", "[1]", "[0]", "[", "]", ".", ".hazard", ".care", ".years"]
    steps += ["run", "cashflows", ".file", "interest", ".rate", "population", ".groups", ".age"]
    for _ in range(300):
        key = rng.choice(steps) + "".join(rng.choices(steps, k=rng.randrange(4)))
        assert outcome(path, {key: rng.choice(VALUES)}) in {"accepted", "refused"}


def test_any_change_to_a_manifest_loads_or_is_refused(write):
    stored = ROOT / "tests/formats/1"
    manifest = json.loads((stored / "run/manifest.json").read_text(encoding="utf-8"))
    write("people.csv", (stored / "people.csv").read_bytes())
    texts = (json.dumps(mutated(manifest, random.Random(k)), default=str) for k in range(60))
    assert {outcome(write("manifest.json", text)) for text in texts} == {"accepted", "refused"}
