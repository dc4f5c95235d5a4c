"""A fit: the models that one day learned, and what it found out about them."""

from collections.abc import Iterable
from dataclasses import dataclass

import pandas as pd

from ssi.applicability.imputer import ApplicableImputer
from ssi.base import BaseImputer
from ssi.data import outputs
from ssi.serving import Model
from tasks.modelling.bounds import bounds_as_text, exact_cells, observed_column
from tasks.modelling.findings import Findings
from tasks.modelling.records import Records


@dataclass(frozen=True)
class Fit:
    findings: Findings
    imputer: BaseImputer | ApplicableImputer
    model: Model
    evaluation_model: Model  # the same, fitted without the held-out records
    held_out: pd.DataFrame | None = None  # their responses, and that model's predictions


def published_table(records: Records, imputed: pd.DataFrame, model: Model) -> pd.DataFrame:
    """Return the keys, the filled columns with their flags, the response and the predictions.

    Any weights, bounds, points and decisions come last. The model predicts from the observed
    covariates, because an imputed cell may reflect the response.
    """
    imputed, given = records.with_derived(imputed), records.with_derived(exact_cells(records))
    flags = (given.isna() & imputed.notna()).rename(columns=outputs.flag_of)
    bounds = [
        texts.rename(outputs.bound_of(name)) for name, texts in bounds_as_text(records).items()
    ]
    predicted = model.predict(records.covariates)
    figures = predicted[list(filter(outputs.is_published, predicted))]
    parts = [records.keys, imputed, flags, records.response, figures, records.weights, *bounds]
    return pd.concat([*parts, predicted.filter(outputs.LAST)], axis=1)


def observed_cells(table: pd.DataFrame, names: Iterable[str]) -> pd.DataFrame:
    """Return these covariates of a published table, with a gap in each cell that was imputed."""
    return pd.DataFrame({name: observed_column(table, name) for name in names})
