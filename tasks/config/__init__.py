"""The project's settings, `ssi.yaml`: what it may say, and how it is read."""

from tasks.config.checks import Checks
from tasks.config.columns import Column, TableRules
from tasks.config.imputation import Imputation
from tasks.config.loading import load_config
from tasks.config.prediction import Limit, Prediction
from tasks.config.reading import ReadOptions
from tasks.config.settings import Config
from tasks.config.sources import BaseSource, Response, Source
from tasks.config.summaries import Summary

__all__ = [
    "BaseSource",
    "Checks",
    "Column",
    "Config",
    "Imputation",
    "Limit",
    "Prediction",
    "ReadOptions",
    "Response",
    "Source",
    "Summary",
    "TableRules",
    "load_config",
]
