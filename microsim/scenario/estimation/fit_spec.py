"""A fit's TOML file: how to read the data, the model, and the method."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from microsim.errors import InputError, check_known, located
from microsim.estimation.likelihood.stability import check_ends
from microsim.estimation.observations import Observations, read_observations
from microsim.files.keys import LABELS, Expected, TableKeys
from microsim.model.free import rewrite
from microsim.model.laws import Law
from microsim.model.model import Model
from microsim.model.names import respell
from microsim.report.about import About
from microsim.scenario import document
from microsim.scenario.inputs import Inputs
from microsim.scenario.kinds import FIT, check_kind
from microsim.scenario.opening import open_spec
from microsim.scenario.parts.laws import build_hazard
from microsim.scenario.parts.models import ModelSpec, build_model, include_file
from microsim.scenario.schema import HeaderSpec, Spec, parse


class FitFileSpec(HeaderSpec):
    data: Any = {}
    model: Any = None
    fit: Any = {}


class DataSpec(Spec, TableKeys):
    scheme: Literal["panel", "exact"]
    columns: dict[str, str] = {}
    exact_entry: list[str] | None = None
    censored: dict[str, list[str]] | None = None
    unit: Literal["years", "months", "weeks", "days"] = "years"
    source: str = ""


class LikelihoodSpec(Spec):
    method: str = "likelihood"
    initial_mix: bool = False
    one_jump: bool = False
    starts: int | None = None
    seed: int = 0
    first_look: bool = False
    censor_at: list[float] = []


class ExposureSpec(Spec):
    method: str
    ages: list[float] | None = None
    durations: list[float] | None = None
    by: list[str] = []
    graduation: Any = None
    smoothing: float | None = None


class CurvesSpec(Spec):
    method: str
    clock: Literal["age", "duration", "calendar"] = "age"
    start: float | None = None
    until: list[str] | None = None
    by: list[str] = []


Method = LikelihoodSpec | ExposureSpec | CurvesSpec

METHODS: dict[str, type[Method]] = {
    "likelihood": LikelihoodSpec,
    "exposure": ExposureSpec,
    "nonparametric": CurvesSpec,
}


@dataclass(frozen=True, eq=False)
class FitSpec:
    name: str
    data: DataSpec
    template: Model | None
    method: Method
    graduation: Law | None
    about: About
    document: document.Node
    inputs: Inputs

    def read(self, path: Path) -> Observations:
        """Ids and levels stay as they are written; states take the model's spelling."""
        data, (covariates, levels) = self.data, _covariates(self.template)
        states = [*(self.template.states if self.template else ()), *(data.censored or ())]
        by = [] if isinstance(self.method, LikelihoodSpec) else self.method.by
        roles = {role: data.columns.get(role, role) for role in LABELS}
        expected = Expected(
            labels={*roles.values(), *levels, *by},
            verbatim={*data.columns.values(), *covariates, *by},
            missing={"NA"} - {*states, *(level for each in levels.values() for level in each)},
            states=states,
        )
        keys = data.model_dump(include=set(TableKeys.model_fields) - {"sexes"})
        table = self.inputs.read(path.absolute(), TableKeys(**keys), "histories", expected)
        for name in {roles["state"], roles["from"], roles["to"]} & set(table.columns):
            table[name] = respell(table[name], states)
        found = read_observations(table, data.columns, data.unit, data.sexes)
        left_out = self.inputs.files[path.absolute()].left_out
        notes = [f"In {path.name}, left out: {line}." for line in left_out if " in row" in line]
        notes += self.inputs.warnings
        return replace(found, notes=(*dict.fromkeys(notes), *found.notes))

    @contextmanager
    def blaming(self, path: Path) -> Iterator[None]:
        """Estimators name their arguments and rows; the user wrote keys, and the file `path`."""
        try:
            yield
        except InputError as error:
            if error.file is not None:
                raise
            if not error.key:
                error.file = document.shown(path)
                raise
            error.key = (*self._table_of(error.key[0]), *error.key)
            if error.row is not None:
                error.cause = f"{document.shown(path)}: row {error.row}: {error.cause}"
                error.row = None
            with document.blaming(self.document):
                raise

    def _table_of(self, key: object) -> list[str]:
        specs = {"fit": type(self.method), "data": DataSpec, "model": ModelSpec}
        return [name for name, spec in specs.items() if key in spec.model_fields][:1]


def load_fit_spec(path: str | Path, overrides: Mapping[str, Any] | None = None) -> FitSpec:
    content, chain = document.load(Path(path), overrides or {})
    with document.blaming(content):
        check_kind(content, FIT)
        opened = open_spec(FitFileSpec, content, chain, "fit")
        spec, inputs, template = opened.spec, opened.inputs, None
        with located("data"):
            data = parse(DataSpec, spec.data)
        with located("fit"):
            method = _method(spec.fit)
            graduation = _graduation(method, inputs)
        if spec.model is not None:
            with located("model"):
                content["model"] = include_file(spec.model, inputs)
                template = build_model(content["model"], inputs, template=True)
        _check_together(data, method, template)
    return FitSpec(opened.name, data, template, method, graduation, opened.about(), content, inputs)


def _method(table: Any) -> Method:
    name = table.get("method", "likelihood") if isinstance(table, dict) else "likelihood"
    check_known(name, METHODS, "method", "method")
    method = parse(METHODS[name], table)
    if isinstance(method, LikelihoodSpec):
        check_ends(method.censor_at)  # Now, rather than after a long fit.
    return method


def _graduation(method: Method, inputs: Inputs) -> Law | None:
    if not isinstance(method, ExposureSpec) or method.graduation in (None, "smooth"):
        return None
    with located("graduation"):
        is_table = isinstance(method.graduation, dict)
        law = build_hazard(method.graduation, inputs) if is_table else None
        if not isinstance(law, Law):
            remedy = 'Give "smooth", or one law, as in { law = "gompertz" }.'
            raise InputError("this is not a way to graduate", remedy)
    return law


def _check_together(data: DataSpec, method: Method, template: Model | None) -> None:
    is_panel, dated = data.scheme == "panel", set(data.exact_entry or ())
    if data.censored and not is_panel:
        remedy = 'Remove it, and censor by repeating the last state; or use the scheme "panel".'
        raise InputError("`censored` is for panels", remedy, key=("data", "censored"))
    if isinstance(method, LikelihoodSpec):
        if template is None:
            raise InputError("the key 'model' is missing", "Add it: a likelihood needs a model.")
        if is_panel and method.first_look:
            raise _needs_exact("first_look", "a first look")
    elif isinstance(method, ExposureSpec):
        if is_panel:
            raise _needs_exact("method", "occurrence over exposure")
    elif is_panel and method.clock == "duration":
        raise _needs_exact("clock", "the duration clock")
    elif is_panel and not (dated and dated.issuperset(method.until or ())):
        cause = "a panel gives survival only until states whose time of entry is exact"
        raise InputError(cause, "List them here.", key=("data", "exact_entry"))


def _needs_exact(key: str, what: str) -> InputError:
    remedy = "Remove this key: a panel does not say when people moved."
    return InputError(f"{what} needs exact histories", remedy, key=("fit", key))


def _covariates(template: Model | None) -> tuple[set[str], dict[str, list[str]]]:
    """Their names; and the levels of those that the template gives by level."""
    names, levels = set[str](), dict[str, list[str]]()

    def note(_: object, part: Any) -> Any:
        for name, effect in part.effects.items() if isinstance(part, Law) else ():
            names.add(name)
            if isinstance(effect, Mapping):
                levels.setdefault(name, []).extend(effect)
        return part

    rewrite(template.transitions if template else (), note)
    return names, levels
