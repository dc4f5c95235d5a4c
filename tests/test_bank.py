"""Every setting is turned on in the bank, or is listed here with the reason why it cannot be."""

from typing import get_args

from pydantic import BaseModel

from tasks.config import Config
from tests.bank import Bank

NUMERIC = "it needs a numeric response, and the bank's has two classes"
EVENT = "it needs an event's date as the response, and the bank's is a status with 'recode'"
CARD = "it replaces the other predictors, so the tests of the scorecard turn it on in a copy"
LEFT_OUT = {
    "Config.alerts": "it needs a service to send to",
    "Alerts.url": "it needs a service to send to",
    "Config.dask": "it needs a cluster",
    "Dask.scheduler": "it needs a cluster",
    "Config.promotion": "the tests of scoring days turn it on, after its three days are promoted",
    "Checks.on_attention": "the default keeps the held-back days, which the other choice fails",
    "ShareBounds.min": "it would fail the day in each test that drops or withholds a source",
    "Imputation.method": "the default tries both methods",
    "Imputation.use_response": "it is on by default",
    "Prediction.model": CARD,
    "Prediction.points": CARD,
    "Points.at": CARD,
    "Points.odds": CARD,
    "Points.double": CARD,
    "Described.direction": CARD,
    "ReadOptions.value_labels": "it is on by default",
    "Prediction.limit": NUMERIC,
    "Limit.multiple": NUMERIC,
    "Limit.of": NUMERIC,
    "Response.transform": NUMERIC,
    "Response.min": NUMERIC,
    "Response.max": NUMERIC,
    "Response.within_days": EVENT,
    "Response.format": EVENT,
    "Response.absent": EVENT,
}


def name_of(section, field):
    """A field that sections inherit is one setting, named after the class that declares it."""
    declaring = [base for base in section.__mro__ if field in getattr(base, "model_fields", ())]
    return f"{declaring[-1].__name__}.{field}"


def settings_in(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for field, declared in annotation.model_fields.items():
            yield name_of(annotation, field)
            yield from settings_in(declared.annotation)
    for inner in get_args(annotation):
        yield from settings_in(inner)


def changed_in(value):
    """The settings that differ from their defaults."""
    if isinstance(value, BaseModel):
        for field in value.model_dump(exclude_defaults=True):
            yield name_of(type(value), field)
            yield from changed_in(getattr(value, field))
    elif isinstance(value, dict):
        for inner in value.values():
            yield from changed_in(inner)


def test_bank_uses_every_setting_that_it_can(tmp_path):
    config = Bank.create(tmp_path).project.config
    assert set(settings_in(Config)) - set(changed_in(config)) == set(LEFT_OUT)
