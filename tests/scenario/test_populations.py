import microsim as ms

SCENARIO = """
[model]
states = ["alive", "dead"]
transitions = [{ from = "alive", to = "dead", hazard = { law = "constant", rate = 0.1 } }]

[population]
pyramid = [{ sex = "male", age = 60, count = 5 }, { sex = "male", age = 61, count = 4 }]
entrants = { file = "insee.csv", layout = "insee" }
"""


def test_entrants_from_a_published_file_have_the_first_age_of_the_pyramid(write):
    rows = [f"2027;M;{age};{1000 - age}" for age in range(100)]
    write("insee.csv", "\n".join(["ANNEE;SEXE;AGE;POP", *rows]))
    entrants = ms.load_scenario(write("s.toml", SCENARIO)).population.entrants.rows
    assert entrants[["age", "count"]].to_numpy().tolist() == [[60, 940]]


def warnings_of(path, **population):
    settings = {f"population.{key}": value for key, value in population.items()}
    settings |= {"run.years": 2, "model.states": ["alive", "ill", "dead"], "model.dead": ["dead"]}
    return ms.load_scenario(path, settings).prepare().warnings


def test_tables_that_are_left_out_or_out_of_scale_are_told(write):
    path = write("s.toml", SCENARIO.partition("entrants")[0])
    no_dependent, no_entrants = warnings_of(path)
    assert "no `dependent`" in no_dependent and "no `entrants`" in no_entrants
    assert warnings_of(path, dependent=[], entrants=[]) == ()
    assert warnings_of(path, dependent=[], entrants=[{"sex": "male", "count": 6}]) == ()
    for count in (2, 25):
        (told,) = warnings_of(path, dependent=[], entrants=[{"sex": "male", "count": count}])
        assert f"{count} entrants, but the pyramid has 5 people of their age" in told
