"""A scenario's `run.draws`."""

from dataclasses import replace
from functools import partial

from microsim.engines.draws import LIVES, Drawn, draw_figures, youngest_entry
from microsim.engines.parallel import Progress, Workers
from microsim.engines.projection import Projection
from microsim.engines.result import Result
from microsim.engines.thinning.allocation import MOST_LIVES
from microsim.errors import InputError, check_whole
from microsim.model.draws import MOST_DRAWS, draw_parameters
from microsim.model.model import Model
from microsim.scenario.projection.scenario import Scenario


def check_draws(scenario: Scenario, projection: Projection) -> None:
    """Refuse draws that cannot be made, before the run itself takes any time."""
    settings = scenario.settings
    if not settings.draws:
        return
    with scenario.blaming():
        check_whole(settings.draws, "draws", least=2, most=MOST_DRAWS)
        if settings.draw_lives is not None and settings.engine == "queue":
            cause = "each draw of a queue is a whole run, with the run's own `lives`"
            raise InputError(cause, "Remove this key.", key=("draw_lives",))
        if settings.draw_lives is not None:
            check_whole(settings.draw_lives, "draw_lives", least=1, most=MOST_LIVES)
        draw_parameters(projection.model, 2, settings.seed, youngest=youngest_entry(projection))


def draw_scenario(
    scenario: Scenario,
    projection: Projection,
    workers: Workers = None,
    progress: Progress | None = None,
) -> Drawn:
    """By the scenario's own engine."""
    check_draws(scenario, projection)
    settings = scenario.settings
    lives = 0 if settings.engine == "exact" else int(settings.draw_lives or LIVES)
    if settings.engine == "queue":
        lives = round(projection.size if settings.lives == "all" else settings.lives)
    with scenario.blaming():
        return draw_figures(
            projection,
            partial(_rerun, scenario, lives),
            settings.draws,
            settings.seed,
            lives,
            thinning=settings.engine == "simulation" and not scenario.levers,
            workers=workers,
            progress=progress,
        )


def _rerun(scenario: Scenario, lives: int, model: Model, seed: int) -> Result:
    sample = {"lives": lives} if scenario.settings.engine == "simulation" else {}
    settings = scenario.settings.model_copy(update={"seed": seed, **sample})
    drawn = replace(scenario, model=model, settings=settings)
    return drawn.compute(drawn.prepare(), 1)
