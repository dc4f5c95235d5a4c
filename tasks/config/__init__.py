"""The project's settings, `ssi.yaml`: what it may say, and how it is read."""

from tasks.config.columns import Column, ReadOptions, TableRules
from tasks.config.loading import load_config
from tasks.config.settings import Checks, Config, Imputation, Limit, Prediction
from tasks.config.sources import Feed, Response, Source

__all__ = [
    "Checks",
    "Column",
    "Config",
    "Feed",
    "Imputation",
    "Limit",
    "Prediction",
    "ReadOptions",
    "Response",
    "Source",
    "TableRules",
    "load_config",
]
