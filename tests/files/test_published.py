"""Published formats, from a scenario. The figures are those that the files themselves print."""

import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import microsim as ms
from microsim.files.france import insee_mortality, insee_population
from microsim.files.hmd import hmd_mortality, hmd_population
from microsim.files.xtbml import xtbml_probabilities
from microsim.model.columns import bands
from microsim.scenario.inputs import Inputs
from microsim.scenario.parts.hazard_tables import by_policy_year
from microsim.scenario.schema import FileSpec

SCENARIO = """
[model]
states = ["alive", "dead"]
max_age = {max_age}
transitions = [{{ from = "alive", to = "dead", hazard = {{ law = "table", {keys} }} }}]
[population]
groups = [{{ state = "alive", {person} }}]
[run]
start = 2026
engine = "exact"
"""


@pytest.fixture(scope="module")
def formats(france_data):
    return france_data.with_name("formats")


@pytest.fixture
def load(write):
    def scenario(file, keys="", person="age = 60", max_age=120, **settings):
        keys = ", ".join(filter(None, [f"file = '{file}'", keys]))
        content = SCENARIO.format(keys=keys, person=person, max_age=max_age)
        return ms.load_scenario(
            write("s.toml", content), {f"run.{k}": v for k, v in settings.items()}
        )

    return scenario


def survivors(scenario):
    return scenario.run().counts.query("state == 'alive'")["count"].to_numpy()


def xtbml(*tables, content="Insured Lives Mortality"):
    """Each table is its axes' names, and its values by key: numbers, or dicts for a second axis."""

    def axis(values):
        if isinstance(next(iter(values.values())), dict):
            return "".join(f'<Axis t="{t}">{axis(inner)}</Axis>' for t, inner in values.items())
        return "<Axis>" + "".join(f'<Y t="{t}">{y}</Y>' for t, y in values.items()) + "</Axis>"

    body = "".join(
        "<Table><MetaData>"
        + "".join(f"<AxisDef><AxisName>{name}</AxisName></AxisDef>" for name in names)
        + f"</MetaData><Values>{axis(values)}</Values></Table>"
        for names, values in tables
    )
    return f"<XTbML><ContentType>{content}</ContentType>{body}</XTbML>"


def test_select_then_ultimate(write, load):
    select = {60: {1: 0.01, 2: 0.02}, 61: {1: 0.03, 2: 0.04}}
    ultimate = {62: 0.1, 63: 0.2, 64: 0.3}
    path = write("t.xml", xtbml((["Age", "Duration"], select), (["Age"], ultimate)))
    for person, chances in {
        "age = 60": [0.01, 0.02, 0.1, 0.2],
        "age = 61": [0.03, 0.04, 0.2],
        "age = 62, duration = 1": [0.04, 0.2],
    }.items():
        found = survivors(load(path, person=person, max_age=65))
        np.testing.assert_allclose(found[1:-1], np.cumprod(1 - np.array(chances)), rtol=1e-8)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('<!DOCTYPE x [<!ENTITY a "0.1">]>' + xtbml((["Age"], {60: "&a;"})), "never expanded"),
        (xtbml((["Age"], {60: 0.1}), content="Projection Scale"), "not probabilities"),
        (xtbml((["Age"], {60: 10, 61: 12})), "not probabilities"),
        (xtbml((["Month"], {1: 0.1})), "the axis 'month'"),
        (xtbml((["Age"], {60: 0.1}), (["Age"], {60: 0.2})), "2 tables.*sheet = 1"),
        (xtbml((["Age"], {60: 0.1}))[:-9], "not valid XML"),
    ],
)
def test_xml_that_is_refused(write, content, message):
    with pytest.raises(ms.InputError, match=f"t.xml: .*{message}"):
        xtbml_probabilities(write("t.xml", content))


def test_a_life_table_of_survivors_alone_and_one_per_thousand(write, load):
    path = write("t.csv", "Age;lx\n60;100 000\n65;90 000\n70;45 000\n75;9 000\n")
    np.testing.assert_allclose(survivors(load(path, max_age=75))[:11:5], [1, 0.9, 0.45], rtol=1e-8)
    path = write("t.csv", "age,lx,qx (per 1000),ex\n60,100,100,1.4\n61,90,500,0.5\n")
    assert survivors(load(path, max_age=62))[1] == pytest.approx(0.9)


def test_rates_that_cannot_be_per_person(write, load):
    path = write("t.csv", "age,rate\n60,800\n61,900\n")
    with pytest.raises(ms.InputError, match=r"t\.csv.*per = 100"):
        load(path, max_age=62)
    assert survivors(load(path, "per = 100_000", max_age=62))[1] == pytest.approx(np.exp(-0.008))


def test_durations_from_1_could_be_policy_years(write, load):
    path = write("t.csv", "duration,probability\n1,0.1\n2,0.5\n3+,0.2\n")
    with pytest.raises(ms.InputError, match="policy_year"):
        load(path, "extend = 'hold'")
    found = survivors(load(path, "rename = { duration = 'policy_year' }", years=4))
    np.testing.assert_allclose(found, [1, 0.9, 0.45, 0.36, 0.288], rtol=1e-8)


def test_lapses_by_policy_year(write):
    file = str(write("t.xml", xtbml((["Duration"], {1: 0.1, 2: 0.05}))))
    with pytest.raises(ms.InputError, match="ends with policy year 2"):
        by_policy_year({"file": file}, Inputs())
    for how, last in (("hold", 0.05), ("zero", 0)):
        found = by_policy_year({"file": file, "extend": how}, Inputs())
        assert found == pytest.approx([0.1, 0.05, last])


GENERATIONS = "age,1964,1965,1966\n60,,100,100\n61,100,90,80\n62,50,45,64\n63,5,9,32\n"


@pytest.mark.parametrize(
    ("age", "alive"),
    [(60, 0.8), (61, 0.5), (60.5, (0.9 * 0.5) ** 0.5), (61.25, 0.5**0.75 * 0.1**0.25)],
)
def test_each_person_stays_in_their_generation(write, load, age, alive):
    path, keys = write("t.csv", GENERATIONS), "holds = 'survivors', across = 'birth_year'"
    assert survivors(load(path, keys, f"age = {age}", 63))[1] == pytest.approx(alive, rel=1e-8)
    drawn = survivors(load(path, keys, f"age = {age}", 63, engine="simulation", lives=20_000))[1]
    assert abs(drawn - alive) < 4 * np.sqrt(alive * (1 - alive) / 20_000)


def test_a_run_outside_the_generations_is_refused(write, load):
    path, keys = write("t.csv", GENERATIONS), "holds = 'survivors', across = 'birth_year'"
    with pytest.raises(ms.InputError, match="covers births 1964 to 1967"):
        load(path, keys, max_age=63, start=2027).prepare()
    with pytest.raises(ms.InputError, match="covers year 2025"):
        load(path, keys, max_age=63, start=2024).prepare()


def test_abridged_life_tables_and_populations_of_the_hmd(write):
    header = "Land, Life tables (period 5x1), Males\tLast modified: 2020\n\nYear Age mx qx\n"
    rows = hmd_mortality(write("t.txt", header + "2000 100-104 0.5 0.9\n2000 105+ 0.7 1.0\n"))
    np.testing.assert_allclose(rows["rate"], [np.log(10) / 5, 0.7])
    header = "Land, Population size (1-year)\n\nYear Age Female Male Total\n"
    rows = hmd_population(write("t.txt", header + "1959- 0 1 2 3\n1959+ 0 4 5 9\n"))
    assert rows.to_numpy().tolist() == [[1959, "0", "female", 4], [1959, "0", "male", 5]]
    deaths = header.replace("Population size (1-year)", "Total Population, Deaths (period 1x1)")
    with pytest.raises(ms.InputError, match="is not a population"):
        hmd_population(write("t.txt", deaths + "1959 0 4 5 9\n"))


def test_a_doubt_about_insee_pyramids_is_among_the_warnings_of_the_inputs(write):
    path = write("t.csv", "ANNEE;SEXE;AGE;POP\n2026;M;98;10\n2026;M;99;10\n2026;M;Total;50\n")
    inputs = Inputs()
    inputs.table(FileSpec(file=str(path), layout="insee"), "pyramid", {"insee": insee_population})
    assert "the total in row 4 has 50" in inputs.warnings[0]


def test_insee_life_tables(france_data, load):
    keys = "layout = 'insee', sheet = 2019, extend = 'hold'"
    result = load(france_data / "fe_t68.xlsx", keys, "age = 60, sex = 'male'").run()
    assert result.life_expectancy.value == pytest.approx(23.28, abs=0.01)
    older = insee_mortality(france_data / "fe_t68.xlsx", "1999").set_index(["sex", "age"])
    assert older["probability"]["female", "99"] == 0.32333


def test_insee_pyramids(france_data):
    wanted = {2030: (20_596_666, 2_546_649), 2050: (22_947_918, 4_452_274)}
    wanted[2070] = (23_825_951, 5_343_334)
    for name in ("00_central.xlsx", "donnees_pyramide_proj_2022.csv"):
        table = insee_population(france_data / name)
        ages, ends = bands(table, "age")
        assert np.isinf(ends[ages == ages.max()]).all()
        for year, counts in wanted.items():
            found = [table["count"][(table["year"] == year) & (ages >= a)].sum() for a in (60, 85)]
            assert found == pytest.approx(counts, abs=5)


def test_hmd_life_table_and_rates(formats, load):
    text = (formats / "fltper_1x1.txt").read_text()
    printed = float(re.search(r"2016 +60 .* (\S+)\n", text)[1])
    keys, person = "layout = 'hmd', where = { year = 2016 }", "age = 60, sex = 'female'"
    result = load(formats / "fltper_1x1.txt", keys, person).run()
    assert result.life_expectancy.value == pytest.approx(printed, abs=0.02)
    rates = hmd_mortality(formats / "Mx_1x1.txt").set_index(["year", "sex", "age"])["rate"]
    assert (rates["1922", "male", "0"], rates["2016", "female", "110+"]) == (0.092574, 0.796913)


def test_xtbml_period_generational_and_lapses(formats, load):
    def printed(name, path):
        return np.array(
            [float(y.text or 0) for y in ElementTree.parse(formats / name).findall(path)]
        )

    found = survivors(load(formats / "t1580.xml", max_age=110))
    chances = printed("t1580.xml", ".//Y")[60:109]
    np.testing.assert_allclose(found[1:50], np.cumprod(1 - chances), rtol=1e-6)
    alive = printed("t1577.xml", ".//Y[@t='1966']")[60:120]
    np.testing.assert_allclose(survivors(load(formats / "t1577.xml"))[:60], alive / alive[0], 1e-6)
    found = survivors(load(formats / "t1545.xml", "sheet = 1", years=21))
    lapses = printed("t1545.xml", "Table[1]//Y")
    np.testing.assert_allclose(found[1:], np.cumprod(1 - lapses), rtol=1e-6)


def test_a_period_is_cut_across_generations():
    rows = pd.DataFrame({"age": [60, 60, 61, 61], "birth_year": [1964, 1965] * 2})
    (term,) = ms.Table(rows.assign(rate=[1.0, 2, 3, 4])).terms("all")
    assert term.at_year(2026).values.tolist() == [2, 3]


def test_a_fit_needs_only_the_generations_in_its_data():
    rng, size = np.random.default_rng(1), 300
    birth, smoker = rng.uniform(1950, 1952, size), np.arange(size) % 2
    rate = np.where(birth < 1951, 0.1, 0.3)
    wait = np.minimum(rng.exponential(1 / (rate * 2**smoker)), 4)
    first = pd.DataFrame({"id": range(size), "time": 2015.0, "age": 2015 - birth, "smoker": smoker})
    last = first.assign(time=2015 + wait, age=first["age"] + wait)
    data = pd.concat([first.assign(state="a"), last.assign(state=np.where(wait < 4, "d", "a"))])
    rows = pd.DataFrame({"age": "60-69", "birth_year": [1950, 1951], "rate": [0.1, 0.3]})
    move = ms.Transition("a", "d", ms.Table(rows, effects=["smoker"]))
    fit = ms.fit(ms.Model(["a", "d"], [move], max_age=70), data, exact_entry=["d"])
    actual_over_expected = (wait < 4) @ smoker / ((rate * wait) @ smoker)
    found = fit.model.transitions[0].hazard.effects["smoker"]
    assert found == pytest.approx(np.log(actual_over_expected), abs=1e-5)
