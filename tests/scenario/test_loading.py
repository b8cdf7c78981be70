import math
import random
import re

import pytest
from support import EXAMPLE, SCENARIOS

import microsim as ms
from microsim.scenario.outputs import default_folder


def test_extends_merges_tables_replaces_lists_and_keeps_paths(write):
    write("base/people.csv", "age,state\n70,autonomous\n")
    base = re.sub(r"groups = .*?100 }]", 'file = "people.csv"', EXAMPLE, flags=re.S)
    write("base/base.toml", base)
    variant = 'extends = "base/base.toml"\nshocks = []\n[interest]\nforce = 0.01\n[run]\nyears = 5'
    scenario = ms.load_scenario(write("variant.toml", variant))
    assert scenario.name == "variant"
    assert (scenario.settings.start, scenario.settings.years) == (2026, 5)
    assert (scenario.model.shocks, scenario.interest) == ((), ms.Interest(force=0.01))
    assert scenario.population.groups["age"].tolist() == [70]


def test_overrides_reach_into_lists(write):
    overrides = {"cashflows.care.per_year.gir1": 5, "shocks[1].factor": 2, "interest.force": 0.02}
    scenario = ms.load_scenario(write("s.toml", EXAMPLE), overrides)
    assert scenario.cashflows[0].per_year == {"gir2": 12000, "gir1": 5}
    assert scenario.model.shocks[0].factor == 2
    assert scenario.interest.delta == 0.02


def test_transitions_beside_a_model_file_replace_their_like(write):
    content = f"""
    [model]
    file = '{SCENARIOS / "models/gir-trajectories.toml"}'
    [[model.transitions]]
    from = "gir1"
    to = "dead"
    hazard = {{ male = {{ law = "table", file = "q.csv", extend = "hold" }}, female = [
      {{ law = "constant", rate = 0.25, effects = {{ z = 1 }} }}] }}
    [population]
    groups = [{{ age = 80, state = "gir1", sex = "M", z = 0 }},
              {{ age = 80, state = "gir1", sex = "F", covariates = {{ z = 2 }} }}]
    [run]
    engine = "exact"
    years = 1
    """
    write("q.csv", "age,probability\n70,0.4\n")
    scenario = ms.load_scenario(write("s.toml", content))
    assert len(scenario.model.transitions) == 8
    expected = (0.6 + math.exp(-0.25 * math.e**2)) / 2
    assert scenario.run().alive_at_end.value == pytest.approx(expected)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("max_age", "maxage", "model.maxage: unknown key 'maxage'. Did you mean 'max_age'?"),
        ("level = 2e-6", "levl = 2e-6", "transitions[1].hazard.levl: unknown key"),
        ('"gompertz"', '"gomperz"', "hazard.law: unknown law 'gomperz'. Did you mean 'gompertz'?"),
        ("rate = 0.002", "rate = -0.002", "transitions[2].hazard[2].rate: -0.002 is below 0"),
        ("rate = 0.002", "rate = nan", "nan is not a finite number"),
        ("rate = 0.002", 'rate = "0.002"', "rate: '0.002' is not allowed here. Give a number."),
        ("scale = 3.0", "scale = 3.0, rate = 1", "transitions[5].hazard: a Weibull law needs"),
        ("0.51, 0.49", "0.5, 0.49", "sojourn.weights: the weights sum to 0.99"),
        ('"remainder"', "0.5", "probability: the probabilities of gir2 → gir1 and gir2 → dead"),
        ('"gir2", duration', '"gri2", duration', "groups: row 2: unknown state 'gri2'. Did you"),
        ("duration = 2.5", "duree = 2.5", "population.groups[2]: unknown key 'duree'"),
        ("count = 100", "count = -1", "groups: row 2: count -1 is below 0"),
        ("gir1 = 18000", "gir3 = 18000", "cashflows[1].per_year: unknown state 'gir3'"),
        ("factor = 0.8", "factor = -1", "shocks[1].factor: -1.0 is below 0"),
        ("years = 40", "years = 0", "run.years: 0.0 is too low"),
        ("lives = 20_000", "lives = 0.5", "run.lives: 0.5 is not allowed"),
        ("format = 1", "format = 2", "format: unknown format 2"),
        ("format = 1", "format = ", "not valid TOML"),
        ("format = 1", 'extends = "s.toml"', "extends: the chain is circular"),
        ("format = 1", 'extends = "none.toml"', "extends: there is no file"),
    ],
)
def test_an_error_names_the_file_and_the_key(write, old, new, message):
    with pytest.raises(ms.InputError, match=rf"s\.toml: .*{re.escape(message)}"):
        ms.load_scenario(write("s.toml", EXAMPLE.replace(old, new))).prepare()


def test_an_error_in_a_base_or_a_table_names_that_file(write):
    write("base.toml", EXAMPLE.replace("slope = 0.11", "slope = inf"))
    with pytest.raises(ms.InputError, match=r"base\.toml: model\.transitions\[1\]\.hazard\.slope"):
        ms.load_scenario(write("s.toml", 'extends = "base.toml"\n[model]\nmax_age = 110'))
    write("base.toml", EXAMPLE)
    write("people.csv", "age,state\n70,gir2\n\n71,gir5\n")
    path = write("s.toml", 'extends = "base.toml"\n[population]\nfile = "people.csv"')
    with pytest.raises(ms.InputError, match=r"people\.csv: row 4: unknown state 'gir5'"):
        ms.load_scenario(path).prepare()


def test_any_value_gives_a_scenario_or_a_clear_error(write):
    values = list(re.finditer(r'(?<== )("[^"]*"|[-\d][\d._e-]*|\[[^\[\]{]*\]|{[^{}]*})', EXAMPLE))
    junk = [
        '""',
        '"x"',
        "-1",
        "0",
        "1e308",
        "inf",
        "nan",
        "true",
        "[]",
        "[1]",
        "{}",
        "[{}]",
        "1979-05-27",
    ]
    rng, refused = random.Random(0), 0
    for _ in range(400):
        place = rng.choice(values)
        text = EXAMPLE[: place.start()] + rng.choice(junk) + EXAMPLE[place.end() :]
        try:
            ms.load_scenario(write("s.toml", text)).prepare()
        except ms.InputError as error:
            assert "s.toml" in str(error) and error.remedy
            refused += 1
    assert refused > 300


@pytest.mark.parametrize("name", ["../x", "/etc/x", "..", "a\\..\\b", ""])
def test_a_name_cannot_steer_the_outputs(name):
    folder = default_folder(name)
    assert folder.parts[0] == "outputs"
    assert len(folder.parts) == 2 and not folder.name.startswith(".")


def test_changes_to_a_model_file_build_up_through_extends_and_overrides(write):
    move = '[[model.transitions]]\nfrom = "{}"\nto = "dead"\n'
    move += 'hazard = {{ law = "constant", rate = {} }}\n'
    write("base.toml", f"extends = '{SCENARIOS / 'portugal.toml'}'\n" + move.format("light", 1))
    path = write("s.toml", 'extends = "base.toml"\n' + move.format("severe", 2))
    moves = ms.load_scenario(path, {"model.transitions[3].hazard.constant": 3}).model.transitions
    assert [move.hazard for move in moves[:2]] == [ms.Constant(2), ms.Constant(1)]
    assert (len(moves), moves[2].hazard.constant) == (16, 3)


def test_a_run_in_python_says_which_years_a_variant_inherits(write):
    write("base.toml", EXAMPLE + "\n[financing]\nspending = 'care'\nbase = { 2026 = 9, 2028 = 8 }")
    variant = write("variant.toml", 'extends = "base.toml"\nfinancing.base = { 2026 = 5 }')
    scenario = ms.load_scenario(variant, {"run.years": 3, "run.lives": 2000})
    with pytest.warns(ms.ResultWarning, match="keeps its base's value for 2028"):
        scenario.run()
