from dataclasses import fields, replace

import numpy as np
import pandas as pd
import pytest
from random_models import random_model
from support import SCENARIOS

import microsim as ms
from microsim.model.covariance import Covariance
from microsim.model.free import rewrite
from microsim.scenario.parts.saving import save_model

PEOPLE = '[population]\ngroups = [{ age = 70, state = "a", count = 1 }]\n'
COVARIANCE = Covariance(["a → dead: rate", 'a → "b": rate'], [True, False], np.eye(2) / 3)


def comparable(model):
    """Tables compare by identity, and a list differs from a tuple."""

    def plain(_, part):
        if isinstance(part, ms.Table):
            options = [part.extend, part.interpolate, part.clock, part.window, part.effects]
            return [part.rows.to_dict("list"), *options]
        return part

    given = {field.name: getattr(model, field.name) for field in fields(model)}
    return given | {"transitions": list(rewrite(model.transitions, plain)), "covariance": None}


def round_trip(model, folder):
    save_model(model, folder / "model.toml")
    return ms.load_model(folder / "model.toml")


def one_move(law):
    return (
        f'[model]\nstates = ["a", "dead"]\n[[model.transitions]]\nfrom = "a"\nto = "dead"\n{law}\n'
    )


@pytest.mark.parametrize("seed", range(25))
def test_a_random_model_reads_back_digit_for_digit(seed, tmp_path):
    model = replace(random_model(np.random.default_rng(seed)), shocks=())
    assert comparable(round_trip(model, tmp_path)) == comparable(model)


@pytest.mark.parametrize(
    "path", sorted((SCENARIOS / "models").glob("*.toml")), ids=lambda p: p.stem
)
def test_a_shipped_model_reads_back(path, tmp_path):
    model = ms.load_model(path)
    assert comparable(round_trip(model, tmp_path)) == comparable(model)


def test_a_template_and_a_derived_table_read_back(tmp_path):
    rows = pd.DataFrame({"age": [60, 70], "probability": [0.01, 0.1]})
    effects = {"x y": ms.Free(start=0.5), "region": {"north": ms.Free(), "south": 0}}
    moves = [
        ms.Transition("a", "b", ms.Gompertz(slope=ms.Free("ageing"), effects=effects)),
        ms.Transition("a", "dead", ms.Derived(ms.Table(rows, interpolate=True), cap_others=True)),
        ms.Transition("b", "dead", sojourn=ms.Mixture(components=[ms.Weibull(), ms.Constant()])),
    ]
    model = ms.Model(["a", "b", "dead"], moves, min_age=60, dependent=[], credit='"é"\n\\')
    assert comparable(round_trip(model, tmp_path)) == comparable(model)


def test_shocks_are_not_dropped_in_silence(tmp_path):
    model = ms.Model(["a", "dead"], [ms.Transition("a", "dead", ms.Constant(0.1))])
    with pytest.raises(ms.InputError, match="cannot hold shocks"):
        save_model(model.with_shocks(ms.Shock("a", "dead", 2)), tmp_path / "model.toml")


def test_the_covariance_travels_until_a_transition_is_replaced(write, tmp_path):
    moves = [ms.Transition("a", "dead", ms.Constant(0.1))]
    save_model(ms.Model(["a", "dead"], moves, covariance=COVARIANCE), tmp_path / "model.toml")
    kept = ms.load_scenario(write("s.toml", f'{PEOPLE}[model]\nfile = "model.toml"')).model
    assert kept.covariance.parameters == COVARIANCE.parameters
    assert kept.covariance.logarithm == COVARIANCE.logarithm
    assert (kept.covariance.matrix == COVARIANCE.matrix).all()
    changed = PEOPLE + one_move('hazard = { law = "constant", rate = 0.2 }')
    by_file = changed.replace("[model]", '[model]\nfile = "model.toml"')
    for text in (by_file, f'extends = "model.toml"\n{changed}'):
        assert ms.load_scenario(write("s.toml", text)).model.covariance is None


@pytest.mark.parametrize(
    ("text", "law"),
    [
        ('law = "gompertz", slope = 0.1', ms.Gompertz(slope=0.1)),
        ('law = "gompertz", slope = { shared = "s" }', ms.Gompertz(slope=ms.Free("s"))),
        ('law = "weibull", scale = "free"', ms.Weibull(scale=ms.Free())),
        ('law = "constant", effects = ["sex", "x"]', ms.Constant(effects=["sex", "x"])),
        ('law = "piecewise", breaks = [70]', ms.Piecewise([70])),
        (
            'law = "piecewise", breaks = [70], rates = [0, { start = 0.1 }]',
            ms.Piecewise([70], [0, ms.Free(start=0.1)]),
        ),
    ],
)
def test_the_ways_to_write_a_free_parameter(text, law, write):
    model = ms.load_model(write("m.toml", one_move(f"hazard = {{ {text} }}")))
    assert model.transitions[0].hazard == law


@pytest.mark.parametrize(
    ("law", "message"),
    [
        ('hazard = { law = "gompertz", level = 1 }', "hazard.slope: the parameter 'slope' has no"),
        ('sojourn = { law = "constant", rate = 1 }', "probability: the parameter 'probability'"),
        ('hazard = { law = "constant", rate = { shard = "a" } }', "hazard.rate.shard: unknown"),
        ('hazard = { law = "constant", rate = { start = -1 } }', "hazard.rate.start: -1"),
        ('hazard = { law = "constant", rate = "fre" }', "hazard.rate: 'fre' is not allowed"),
    ],
)
def test_a_scenario_names_the_parameter_that_has_no_value(law, message, write):
    with pytest.raises(ms.InputError) as caught:
        ms.load_scenario(write("s.toml", PEOPLE + one_move(law)))
    assert f"s.toml: model.transitions[1].{message}" in str(caught.value)
