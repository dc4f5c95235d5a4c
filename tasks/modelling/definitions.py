"""How each covariate is built from its source: the settings that decide what its values mean."""

from collections.abc import Mapping
from typing import Any

from ssi.cells.spelling import fold
from tasks.config import Config, ReadOptions, Source
from tasks.config.columns import Described
from tasks.config.links import holders
from tasks.modelling.response import RESPONSE_MEANING

# By setting, its value as text. A setting of a source or another column has that name in front.
# Models store these, so a setting is left out while it has its default.
Definition = dict[str, str]

# These say where the rows are, when they are due and how they are written. Any other setting of a
# source or a column, also one that is added later, is taken to change what the values mean.
_SOURCE_FORM = {
    *ReadOptions.model_fields,
    *("path", "database", "table", "required", "skip", "since", "decimal", "flags", "reason"),
}
_SAID = {"role", *Described.model_fields}
_COLUMN_FORM = {"format", "years_from", "levels", "since", *_SAID}
# A model applies its own version of these to a value that reaches it as it was delivered.
_CELL_RULES = ("min", "max", "missing")


def definitions_of(config: Config) -> dict[str, Definition]:
    delivered, derived = config.delivered, config.derived_columns

    def definition_of(name: str) -> Definition:
        if name in delivered:
            return _definition(config, delivered[name][0], name)
        definition = {
            "derived": _text(config.derived[name].value),
            "type": derived.columns[name].type,
        }
        [*_, column] = derived.derivations.needed_for([name]).columns
        for read in column.expression.columns:
            # The changes of a column of the table are named for that column alone.
            definition |= {} if read in columns else _prefixed(read, definition_of(read))
        return definition

    columns = config.table_columns
    return {name: definition_of(name) for name in columns}


def differences(
    fitted: Mapping[str, Definition], current: Mapping[str, Definition]
) -> dict[str, tuple[str, str]]:
    """For each column that both define, but not alike, the two definitions as text."""
    return {
        name: (_describe(definition, current[name]), _describe(current[name], definition))
        for name, definition in fitted.items()
        if current.get(name, definition) != definition
    }


def redefinitions(then: Config, now: Config) -> tuple[str, ...]:
    """Name the columns that now mean something else, and the settings that hold other rows out."""
    meaning = RESPONSE_MEANING | {"where", "matures_days"}  # These two decide who has a response.
    old, new = (config.response.model_dump(include=meaning) for config in (then, now))
    names = [*differences(definitions_of(then), definitions_of(now))]
    names += [
        name
        for name, column in now.covariates.items()
        if column.levels
        and set(then.covariates.get(name, column).levels or ()) - set(column.levels)
    ]
    names += [now.response.column] if old != new else []
    settings = ("key", "group", "decided")
    names += [f"'{name}'" for name in settings if getattr(then, name) != getattr(now, name)]
    names += ["the weights"] if _weights(then) != _weights(now) else []
    # An earlier model that still reads such a column must not outdo the ones that obey.
    others = (now.delivered.keys() | now.derived.keys()) - set(now.predictors)
    names += [f"the role of {name}" for name in then.predictors if name in others]
    return tuple(dict.fromkeys([*names, *new_demands(then, now)]))


def new_demands(then: Config, now: Config) -> list[str]:
    """Name what ssi.yaml now asks of a predictor, and one that was fitted `then` may not keep."""
    kept = then.directions.items()
    names = [
        f"the direction of {name}"
        for name, way in now.directions.items()
        if (name, way) not in kept
    ]
    if now.has_scorecard and not then.has_scorecard:
        names.append("the predictor to a scorecard")
    elif now.has_scorecard and now.prediction.points != then.prediction.points:
        names.append("prediction.points")
    if now.directions and then.response.positive not in (None, now.response.positive):
        names.append("response.positive")
    return names


def _weights(config: Config) -> str | None:
    derived = config.derived.get(config.weight or "")
    return _text(derived.value) if derived else config.weight


def _definition(config: Config, source_name: str, name: str) -> Definition:
    source = config.sources[source_name]
    definition, inputs = {"source": source_name}, list(source.timing.values())
    if summary := source.summaries.get(name):
        definition |= _as_text(summary.model_dump(exclude_defaults=True, exclude=_SAID))
        inputs += [summary.column, *summary.where]
    elif name in source.columns:
        settings = _column_settings(source, name)
        definition |= {key: text for key, text in settings.items() if key not in _CELL_RULES}
    for column in inputs:
        definition |= _prefixed(column, _column_settings(source, column))
    definition |= _prefixed(source_name, _source_settings(config, source_name))

    used = [source.columns[column] for column in (name, *inputs) if column in source.columns]
    has_dates = any(column.type == "date" for column in used)
    if has_dates and config.timezone != "UTC":
        definition["project.timezone"] = config.timezone
    if config.decided and (has_dates or config.is_read_at_decision(source_name)):
        holder = holders(config.sources, "date")[config.decided]
        written = config.sources[holder].columns[config.decided].from_ or config.decided
        definition["project.decided"] = f"{fold(written)} in {holder}"
    if link_holder := holders(config.sources, "id").get(link := config.link_of(source_name)):
        definition |= _prefixed(link, _definition(config, link_holder, link))
    return definition


def _source_settings(config: Config, source_name: str) -> Definition:
    source = config.sources[source_name]
    covered_elsewhere = {"columns", "summaries", "missing", "static"}
    settings = source.model_dump(exclude_defaults=True, exclude=_SOURCE_FORM | covered_elsewhere)
    if source.join == config.key:
        del settings["join"]
    if config.is_read_at_decision(source_name):
        settings["deliveries"] = "up to the decision"
    return _as_text(settings)


def _column_settings(source: Source, name: str) -> Definition:
    column = source.columns[name]
    settings = column.model_dump(exclude_defaults=True, exclude=_COLUMN_FORM | {"from_"})
    if not column.blank_reason:
        settings.pop("blank", None)
    if column.is_number:
        settings["type"] = "number"
    if column.from_ and fold(column.from_) != fold(name):
        settings["from"] = fold(column.from_)
    if gap_codes := column.gap_codes(source.missing):
        settings["missing"] = gap_codes
    return _as_text(settings)


def _prefixed(prefix: str, definition: Definition) -> Definition:
    return {f"{prefix}.{setting}": text for setting, text in definition.items()}


def _as_text(settings: Mapping[str, Any]) -> Definition:
    return {setting: _text(value) for setting, value in settings.items()}


def _text(value: Any) -> str:
    """The same text whatever the order of a list, or the layout of a query."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_text(value[key])}" for key in sorted(value)) + "}"
    if isinstance(value, tuple):
        return "[" + ", ".join(sorted(set(value))) + "]"
    return " ".join(str(value).split())


def _describe(definition: Definition, other: Definition) -> str:
    """The column's own settings, and those of the rest in which `other` differs."""
    return ", ".join(
        f"{setting}: {definition.get(setting, 'not set')}"
        for setting in definition | other
        if "." not in setting or definition.get(setting) != other.get(setting)
    )
