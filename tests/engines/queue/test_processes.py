"""Users' own SimPy processes."""

import pytest
import simpy
from queues import at, overall, rows
from support import assert_near, cell, constant_model

import microsim as ms

MODEL = constant_model({"ab": 0.2, "ac": 0.03, "ba": 0, "bc": 0.3})
PEOPLE = ms.Population.cohort(70, "a", 150)


def run(people=PEOPLE, **options):
    return ms.simulate_queue(MODEL, people, **{"years": 8, "replications": 4, **options})


@pytest.mark.slow
def test_a_move_made_by_a_process_is_a_hazard_like_any_other():
    def recover(person):
        env = person.system.env
        while person.present:
            if person.state != "b":
                yield person.changed
                continue
            cure = env.timeout(person.system.random.exponential(2))
            if cure in (yield cure | person.changed):
                person.move_to("a")

    found = run(person_processes=[recover], replications=20)
    exact = ms.solve(constant_model({"ab": 0.2, "ac": 0.03, "ba": 0.5, "bc": 0.3}), PEOPLE, years=8)
    assert_near(found.years_in_state["b"], exact.years_in_state["b"].value)
    assert_near(found.life_expectancy, exact.life_expectancy.value)


def test_a_process_reads_people_as_they_are():
    def census(system):
        yield system.env.timeout(3)
        for person in system.people:
            assert person.age == 73 and person.traits["income"] == 900
            assert 0 < person.duration <= 3 and system.year == 2033
            system.record(person.state, system.weight)
            system.record("inside", person.has_place("b"))

    people = ms.Population.cohort(70, "a", 150, income=900)
    result = run(people, system_processes=[census], capacity={"b": 12}, start=2030)
    assert cell(result.tables["records"], 2033, "a") == pytest.approx(
        cell(result.counts, 2033, "a")
    )
    assert cell(result.tables["records"], 2033, "inside") == at(result, "occupied", 2033)


def test_a_process_builds_places():
    def build(system):
        desk = system.desk("b")
        yield system.env.timeout(2.5)
        desk.places += desk.waiting
        assert desk.waiting == 0 and desk.occupied == desk.places > 5

    places = rows(run(system_processes=[build], capacity={"b": 5}), "places")["value"]
    assert places[2] == 5 < places[3] == places[8]


def open_five_places(system):
    yield system.env.timeout(0)
    system.desk("home").places = 5


def test_the_places_that_a_process_sets_do_not_bound_those_needed():
    options = {"capacity": {"home": ms.Places(5, need={"b": 1}, target=0.25)}, "replications": 2}
    plain, changed = (run(system_processes=p, **options) for p in ([], [open_five_places]))
    assert at(changed, "places_needed", 4) == at(plain, "places_needed", 4)
    assert at(plain, "places_needed", 4).value > 30


def test_a_process_cannot_limit_places_among_more_lives_than_people():
    capacity = {"home": ms.Places(0, need={"b": 1})}
    with pytest.raises(ms.InputError, match="more lives than people"):
        run(system_processes=[open_five_places], capacity=capacity, lives=300)


@pytest.mark.parametrize("count", [100 - 1e-14, 99.6])
def test_a_process_may_limit_places_when_the_lives_are_the_people_rounded(count):
    options = {"capacity": {"home": ms.Places(0, need={"b": 1})}, "lives": 100}
    found = run(
        ms.Population.cohort(70, "a", count), system_processes=[open_five_places], **options
    )
    assert at(found, "places", 4).value == pytest.approx(5 * count / 100)  # Room for five lives.


def test_a_process_shares_a_resource_and_decides_on_need():
    """One assessor sees 10 people a year, in turn."""

    def hire(system):
        system.shared["assessor"] = simpy.Resource(system.env, 1)
        yield from ()

    def assess(person):
        with person.system.shared["assessor"].request() as turn:
            yield turn
            yield person.system.env.timeout(0.1)
        person.set_need("home", True)
        person.system.record("assessed", 1)

    capacity = {"home": ms.Places(need={})}
    result = run(system_processes=[hire], person_processes=[assess], capacity=capacity, years=3.05)
    assert result.tables["records"]["value"].sum() == 30
    assert 20 < overall(result, "admissions").value <= 30


def test_a_name_that_some_replications_never_record_counts_as_zero():
    def toss(system):
        yield system.env.timeout(0.5)
        system.record("heads" if system.random.random() < 0.5 else "tails", 1)

    records = run(system_processes=[toss], replications=12, years=1).tables["records"]
    assert len(records) == 4 and records["value"].sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda person: person.move_to("bb"), "unknown state 'bb'"),
        (lambda person: person.move_to("a"), "no transition a → a"),
        (lambda person: person.has_place("home"), "no places named 'home'"),
    ],
)
def test_mistakes_are_named(act, message):
    def process(person):
        act(person)
        yield person.changed

    with pytest.raises(ms.InputError, match=message):
        run(person_processes=[process])


def test_a_process_must_be_a_generator():
    with pytest.raises(ms.InputError, match="not a generator"):
        run(system_processes=[print])
