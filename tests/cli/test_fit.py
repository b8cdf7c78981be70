import json
import math
import runpy
from dataclasses import replace

import pandas as pd
import pytest
from support import ROOT, SCENARIOS, microsim

import microsim as ms
from microsim.estimation import likelihood
from microsim.files.staging import files_in
from microsim.scenario.estimation.fit_spec import load_fit_spec

GIR = SCENARIOS / "fit-gir.toml", SCENARIOS / "tables/synthetic-gir-histories.csv"
CENSUS = SCENARIOS / "fit-census.toml", SCENARIOS / "tables/synthetic-census-panel.csv"

SPEC = """
[data]
scheme = "exact"
columns = { id = "Person", time = "Time", state = "Level" }
[model]
states = ["01", "2"]
[[model.transitions]]
from = "01"
to = "2"
hazard = { law = "constant" }
"""
# Three moves in ten years. The ids differ only beyond the digits of a float.
DATA = "Person,Time,Level,Weight kg,Sex,arm\n" + "".join(
    f"1234567890123456789{k},60,01,70,{sex},{arm}\n1234567890123456789{k},{age},{state},NA,{sex},{arm}\n"
    for k, (age, state, sex, arm) in enumerate(
        [(61, "2", "m", "a"), (62, "2", "f", "b"), (63, "2", "m", "b"), (64, "01", "f", "a")]
    )
)


@pytest.fixture
def no_drawing(monkeypatch):
    """Laying out and rasterising figures takes most of a small fit's time."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)


def summary(folder):
    return json.loads((folder / "fit.json").read_text(encoding="utf-8"))


def page(folder):
    return (folder / "report.html").read_text(encoding="utf-8")


@pytest.fixture
def fit(write, tmp_path, no_drawing):
    def run(*settings, spec=SPEC, data=DATA):
        flags = [word for setting in settings for word in ("--set", setting)]
        files = write("spec.toml", spec), write("data.csv", data)
        return microsim("fit", *files, "--out", tmp_path / "out", *flags)

    return run


@pytest.fixture(scope="module")
def census(tmp_path_factory):
    out = tmp_path_factory.mktemp("census")
    done = microsim("fit", *CENSUS, "--out", out)
    assert done.exit_code == 0, done.output
    return out, done


def test_the_census_example_recovers_its_model_and_writes_the_documented_outputs(census):
    out, done = census
    found = summary(out)
    truth = [1 / 80.1, 1 / 56.3, 0.000191, 0.0721, 0.000152, 0.0703, 0.703]
    for row, value in zip(found["parameters"], truth, strict=True):
        assert list(row) == ["from", "to", "name", "value", "se", "lower", "upper"]
        assert row["lower"] < value < row["upper"]
    assert found["converged"] is True
    assert found["aic"] == pytest.approx(14 - 2 * found["log_likelihood"])
    assert math.sqrt(found["covariance"][0][0]) == pytest.approx(found["parameters"][0]["se"])
    manifest = json.loads((out / "manifest.json").read_text())
    assert sorted([*manifest["outputs"], "manifest.json"]) == files_in(out)
    assert set(manifest["inputs"]) == set(map(str, CENSUS))
    figures = {f"figures/{name}.png" for name in ("hazards", "curves", "prevalence", "states")}
    assert figures <= set(manifest["outputs"])
    assert "group1 → dead: slope" in done.stdout and "synthetic" in done.stderr


def test_a_scenario_runs_the_written_model(census, write):
    text = f"""
    model = {{ file = {json.dumps(str(census[0] / "model.toml"))} }}
    population = {{ groups = [{{ age = 60, state = "group1", count = 1 }}] }}
    run = {{ engine = "exact", years = 10 }}
    """
    scenario = ms.load_scenario(write("s.toml", text))
    level, slope = (row["value"] for row in summary(census[0])["parameters"][2:4])
    survival = math.exp(-level / slope * (math.exp(70 * slope) - math.exp(60 * slope)))
    assert scenario.run().alive_at_end.value == pytest.approx(survival, rel=1e-5)
    assert len(scenario.model.covariance.parameters) == 6


def test_cav_against_msm(individual_data, write, tmp_path, no_drawing):
    text = """
    [data]
    scheme = "panel"
    columns = { id = "PTNUM", time = "years", state = "state" }
    exact_entry = ["4"]
    [model]
    states = ["1", "2", "3", "4"]
    """
    for a, b in ("12", "14", "21", "23", "24", "32", "34"):
        text += f'[[model.transitions]]\nfrom = "{a}"\nto = "{b}"\nhazard.law = "constant"\n'
    done = microsim("fit", write("cav.toml", text), individual_data / "cav.csv", "--out", tmp_path)
    assert done.exit_code == 0, done.output
    assert -2 * summary(tmp_path)["log_likelihood"] == pytest.approx(3968.798, abs=1e-3)


@pytest.mark.parametrize("data", [DATA, DATA.replace("Weight kg", "kg").replace(",", "  ")])
def test_headers_ids_and_states_survive_the_reader(fit, tmp_path, data):
    assert fit(data=data).exit_code == 0
    found = summary(tmp_path / "out")
    assert found["figures"]["people"] == 4
    assert found["parameters"][0]["value"] == pytest.approx(0.3, rel=1e-5)


def test_a_covariate_called_weight_is_not_a_case_weight(write):
    spec = load_fit_spec(
        write("s.toml", SPEC.replace('"constant"', '"constant", effects = ["Weight"]'))
    )
    rows = spec.read(write("d.csv", DATA.replace("Weight kg", "Weight"))).rows
    assert (rows["weight"] == 1).all()
    assert rows["Weight"].fillna(0).tolist() == [70, 0] * 4


def test_rows_that_the_reader_leaves_out_are_warned_of(fit, tmp_path):
    done = fit(data=f"Claims in 2005\n{DATA}Source: a test\n")
    assert summary(tmp_path / "out")["figures"]["rows"] == 8
    assert "titles in row 1" in done.stderr and "notes in row 11" in done.stderr
    assert "headers in row 2" in page(tmp_path / "out")


def test_states_that_r_and_pandas_wrote(write):
    spec = load_fit_spec(write("s.toml", SPEC.replace('"01"', '"1"')))
    data = write("d.csv", "Person,Time,Level\n1,0,1.0\n1,1,NA\n1,2,\n1,3,2.0\n")
    assert spec.read(data).rows["state"].tolist() == ["1", "", "", "2"]


def test_hazard_ratios_the_first_look_and_stability(fit, tmp_path):
    settings = ["fit.first_look=true", "fit.censor_at=[2.5]", 'report.labels={ 2 = "<b>$x$" }']
    done = fit('model.transitions[1].hazard.effects=["arm"]', *settings)
    assert done.exit_code == 0, done.output
    out = tmp_path / "out"
    ratios = page(out).partition("Hazard ratios")[2].partition("</table>")[0]
    assert "<td>2</td>" in ratios
    assert "Censored at 2.5 years" in page(out) and "<b>$x$" not in page(out)
    assert {"stability.csv", "first_look_durations.csv"} <= set(files_in(out))


@pytest.mark.parametrize(
    ("settings", "tables"),
    [
        (["fit.method=exposure"], ["rates"]),
        (["fit={ method = 'exposure', ages = [62], durations = [1], by = ['sex'] }"], ["rates"]),
        (
            ["fit={ method = 'exposure', ages = [61, 62, 63], graduation.law = 'gompertz' }"],
            ["rates"],
        ),
        (["fit={ method = 'exposure', ages = [61, 62, 63], graduation = 'smooth' }"], ["rates"]),
        (["fit={ method = 'nonparametric', by = ['arm'] }"], ["survival", "probabilities"]),
        (["fit={ method = 'nonparametric', clock = 'duration' }"], ["cumulative_hazards"]),
        (["fit.method=nonparametric", "data.scheme=panel", "data.exact_entry=['2']"], ["survival"]),
    ],
)
def test_the_other_methods(fit, tmp_path, settings, tables):
    done = fit(*settings)
    assert done.exit_code == 0, done.output
    found = [pd.read_csv(tmp_path / f"out/{name}.csv") for name in tables]
    assert found[0]["events"].sum() == 3


def test_rates_keep_the_roles_and_the_closing_age_of_the_model(fit, tmp_path):
    assert fit("fit.method=exposure", "model.dependent=['01']", "model.max_age=105").exit_code == 0
    model = ms.load_model(tmp_path / "out/model.toml")
    assert (model.dependent_states, model.max_age) == (["01"], 105)


def test_a_living_state_in_which_nobody_is_followed_is_not_written_as_a_death(fit, tmp_path):
    spec = SPEC.replace('"2"]', '"2", "3"]') + SPEC[SPEC.index("[[") :].replace(
        '"2"', '"3"'
    ).replace('"01"', '"2"')
    assert "Nobody is followed in '2'" in fit("fit.method=exposure", spec=spec).stderr
    assert ms.load_model(tmp_path / "out/model.toml").dependent_states == ["2"]


def test_a_censored_label_is_not_read_as_a_state_of_exact_histories(fit):
    done = fit(
        "fit.method=exposure", "data.censored={ 2 = ['01'] }", spec=SPEC.partition("[model]")[0]
    )
    assert done.exit_code == 2 and "--set data.censored: `censored` is for panels" in done.stderr


def test_a_fit_that_did_not_converge_says_so_everywhere_and_exits_1(fit, tmp_path, monkeypatch):
    real = likelihood.fit
    monkeypatch.setattr(likelihood, "fit", lambda *a, **k: replace(real(*a, **k), converged=False))
    done, out = fit(), tmp_path / "out"
    assert (done.exit_code, summary(out)["converged"]) == (1, False)
    assert "did not converge" in done.stderr
    assert "did not converge" in page(out).partition("<nav")[0]
    assert "did not converge" in ms.load_model(out / "model.toml").credit


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("data.shceme=exact", "--set data.shceme: unknown key 'shceme'. Did you mean 'scheme'?"),
        ("data.columns.id=Persons", "--set data.columns.id: unknown column 'Persons'"),
        ("data.sheet=one", "--set data.sheet: data.csv is not a workbook"),
        ("fit.method=likelyhood", "Did you mean 'likelihood'?"),
        ("fit.starts=0", "--set fit.starts: 0 is not allowed"),
        ("fit.one_jump=true", "--set fit.one_jump: `one_jump` is for panels"),
        ("fit={ method = 'exposure', ages = [70, 60] }", "--set fit: 60.0 is too low"),
        ("fit={ method = 'exposure', graduation = 'gompertz' }", "not a way to graduate"),
        ("model.transitions[1].hazard.effects=['arms']", "effects: the data has no covariate"),
    ],
)
def test_a_bad_spec_exits_2_and_names_the_key(fit, tmp_path, setting, message):
    done = fit(setting)
    assert done.exit_code == 2
    assert message in done.stderr and done.stderr.count("Error") == 1
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("62,2,", "62,3,", "data.csv: row 5: for person 12345678901234567891, the state '3'"),
        ("61,2,", "59,2,", "data.csv: row 2: for person 12345678901234567890, the move 2 → 01"),
        ("63,2,", "NA,2,", "data.csv: row 7: "),
        ("Level", "Grade", "spec.toml: data.columns.state: unknown column 'Level'"),
    ],
)
def test_bad_data_exits_2_and_names_the_row(fit, old, new, message):
    done = fit(data=DATA.replace(old, new))
    assert done.exit_code == 2
    assert message in done.stderr


@pytest.mark.slow
def test_the_gir_example(tmp_path):
    assert microsim("fit", *GIR, "--out", tmp_path).exit_code == 0
    assert len(summary(tmp_path)["parameters"]) == 36
    assert "Two humps" in page(tmp_path)


@pytest.mark.slow
def test_the_shipped_data_follows_from_its_script(tmp_path):
    runpy.run_path(str(ROOT / "scripts/synthetic_data.py"))["main"](tmp_path)
    for _, path in (GIR, CENSUS):
        assert (tmp_path / path.name).read_text() == path.read_text()
