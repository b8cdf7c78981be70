"""The queue engine against a plain SimPy model of the same system, with one process a life.

The plain model only counts deaths on the waiting list; the engine also makes all its tables and
values a cash flow. Times are CPU seconds, the least of several interleaved rounds.
"""

import math
import random
import statistics
import time
from collections.abc import Callable, Generator
from typing import Any

import simpy

import microsim as ms
from microsim.engines.prepare import prepare
from microsim.engines.queue.replicator import Replicator

LIVES, AGE, YEARS, ROUNDS = 100_000, 65, 40, 5
ONSET, DEATH = (2e-6, 0.11), (1e-5, 0.1)
WORSENS, DIES, SHAPE, SCALE = 0.2, 0.15, 1.3, 3.0
PLACES, NEED = 1_000, 0.5

MODEL = ms.Model(
    ["autonomous", "gir2", "gir1", "dead"],
    [
        ms.Transition("autonomous", "gir2", ms.Gompertz(*ONSET)),
        ms.Transition("autonomous", "dead", ms.Gompertz(*DEATH)),
        ms.Transition("gir2", "gir1", ms.Constant(WORSENS)),
        ms.Transition("gir2", "dead", ms.Constant(DIES)),
        ms.Transition("gir1", "dead", ms.Weibull(shape=SHAPE, scale=SCALE, clock="duration")),
    ],
)


class Plain:
    def __init__(self, setting: bool, seed: int) -> None:
        self.env, self.random = simpy.Environment(), random.Random(seed)
        self.places = simpy.Resource(self.env, PLACES)
        self.setting, self.deaths_waiting = setting, 0

    def run(self) -> float:
        for _ in range(LIVES):
            self.env.process(self.life())
        self.env.run(until=YEARS)
        return self.deaths_waiting

    def gompertz(self, level: float, slope: float) -> float:
        rate = level * math.exp(slope * AGE)
        return math.log1p(slope * self.random.expovariate(rate)) / slope

    def life(self) -> Generator[simpy.Event, Any, None]:
        env, draw = self.env, self.random
        onset, death = self.gompertz(*ONSET), self.gompertz(*DEATH)
        yield env.timeout(min(onset, death))
        if death < onset:
            return
        worsens, dies = draw.expovariate(WORSENS), draw.expovariate(DIES)
        last = draw.weibullvariate(SCALE, SHAPE)
        if self.setting:
            end = env.timeout(worsens + last if worsens < dies else dies)
            if draw.random() < NEED:
                with self.places.request() as place:
                    yield place | end
                    self.deaths_waiting += not place.triggered
                    yield end
            return
        end = env.timeout(dies)
        yield env.timeout(worsens) | end
        if worsens < dies:
            with self.places.request() as place:
                yield place | end
                self.deaths_waiting += not place.triggered
                if place.triggered:
                    yield env.timeout(last)


def engine(setting: bool) -> Callable[[int], float]:
    people = ms.Population.cohort(AGE, "autonomous", LIVES)
    care = ms.Cashflow("care", per_year={"gir2": 1, "gir1": 2})
    home = ms.Places(PLACES, need={"gir2": NEED, "gir1": NEED})
    capacity = {"home": home} if setting else {"gir1": ms.Places(PLACES)}
    replicator = Replicator(prepare(MODEL, people, [care], years=YEARS), capacity)

    def run(seed: int) -> float:
        table = replicator(seed).tables["waits_overall"]
        return table["value"][table["measure"] == "deaths_waiting"].item()

    return run


def race(setting: bool) -> None:
    runners = {"queue engine": engine(setting), "plain SimPy": lambda s: Plain(setting, s).run()}
    runners["queue engine"](0)
    seconds: dict[str, list[float]] = {name: [] for name in runners}
    deaths: dict[str, list[float]] = {name: [] for name in runners}
    for seed in range(ROUNDS):
        for name, run in runners.items():
            began = time.process_time()
            deaths[name].append(run(seed))
            seconds[name].append(time.process_time() - began)
    print(f"{PLACES:,} places in a {'care setting' if setting else 'state'}, {LIVES:,} lives")
    for name, found in deaths.items():
        mean, error = statistics.mean(found), statistics.stdev(found) / math.sqrt(ROUNDS)
        each = 1e6 * min(seconds[name]) / LIVES
        print(f"  {name:13} {each:5.1f} µs a life; deaths waiting {mean:,.0f} ± {error:.0f}")
    print(f"  plain / engine: {min(seconds['plain SimPy']) / min(seconds['queue engine']):.1f}")


if __name__ == "__main__":
    race(setting=True)
    race(setting=False)
