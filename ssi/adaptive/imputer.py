"""`AdaptiveSSIImputer`, the estimator around the adaptive model."""

import warnings
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from sklearn.utils import check_random_state, check_scalar
from sklearn.utils.validation import check_is_fitted

from ssi.adaptive.draws.sampler import fit_sampler
from ssi.adaptive.estimates import PARTS, TREES
from ssi.adaptive.explanation import explain_gaps, measure_relevance
from ssi.adaptive.learners.trees import FEWEST_ROWS
from ssi.adaptive.model import fit_model
from ssi.adaptive.people import People, with_people
from ssi.base import BaseImputer
from ssi.data.columns import DataWarning
from ssi.data.table import ColumnExplanation, Table
from ssi.numerics.sharing import fitted_once
from ssi.storage import stored

_RESPONSE = "(response)"
_REDRAWS = 6


@stored("adaptive.diagnostics")
@dataclass(frozen=True)
class AdaptiveDiagnostics:
    """How a fit went.

    nodes : rows that the model learned from
    curve_share : the networks' weight in an estimate, averaged over those rows' gaps
    graph_share, trees_share : the same for the graph and the boosted trees; the rest is the trend's
    """

    nodes: int
    curve_share: float
    graph_share: float
    trees_share: float = 0.0


@stored("adaptive_imputer")
class AdaptiveSSIImputer(BaseImputer):
    """Imputation from a linear trend, neural networks, boosted trees and a learned graph of donors.

    The fit hides observed cells in the patterns of the real gaps, and weights the four estimates
    by their errors on those cells, column by column. Nothing needs tuning.

    Parameters
    ----------
    use_response : bool
        Whether `y` helps to fill its own row. Turn it off in front of a predictor of `y`.
    categorical : list of column names, or of positions in an array, optional
        Categories besides the text, boolean and `category` columns.
    n_jobs : int, optional
        Threads; -1 for all cores. The result does not depend on it.
    random_state : int or RandomState, optional
        Seeds the fit and `sample`. None is the same as 0.
    rules : bool
        Whether to find the relations that all observed rows keep, and keep them in filled rows.
    trees : bool
        Whether a table of 4,000 rows or more gets boosted trees, which take most of its time.
    blank : dict, optional
        What a column's blanks mean: "unknown" fills them without a warning, and any other text,
        such as "never late", leaves them empty.

    Attributes
    ----------
    rules_ : list of str
    relevance_ : DataFrame
    solver_ : {"exact", "anchors"}
        "anchors" when the table was so large that the model learned from a sample of it.
    diagnostics_ : AdaptiveDiagnostics
    """

    # What is added to the trend. The accuracy benchmark leaves parts out to measure them.
    _parts: ClassVar[frozenset[str]] = PARTS

    def __init__(
        self,
        use_response: bool = True,
        categorical: Iterable[Hashable] | None = None,
        n_jobs: int | None = None,
        random_state: int | np.random.RandomState | None = None,
        rules: bool = True,
        trees: bool = True,
        blank: Mapping[Hashable, str] | None = None,
    ) -> None:
        self.use_response = use_response
        self.categorical = categorical
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.rules = rules
        self.trees = trees
        self.blank = blank

    @property
    def relevance_(self) -> pd.DataFrame:
        """How much each column with gaps (a row) depends on each other column.

        An entry is how far the imputed values move, in standard deviations, when the covariate is
        shuffled. The response, if it was used, is the column "(response)". The table is computed
        anew on each access.
        """
        check_is_fitted(self, "model_")
        names = [self.schema_.names[j] for j in self.usable_]
        relevance = measure_relevance(self.model_)
        columns = pd.Index([*names, _RESPONSE][: relevance.shape[1]], tupleize_cols=False)
        return pd.DataFrame(relevance, columns[: len(names)], columns).dropna(how="all")

    def sample(self, X: Any, y: Any = None, m: int = 20, key: Any = None) -> list[Any]:
        """Return `m` copies of `X` whose gaps are drawn at random, for multiple imputation.

        A row's gaps are drawn jointly, and each copy follows a bootstrap refit. If the analysis
        involves the response, give `y` both here and to `fit`, and likewise a `key`.

        They suit means and main effects. For interactions, curves or survival, use `ssi.pooled`.
        """
        check_scalar(m, "m", Integral, min_val=1)
        table = self._read_table(X, y, key)
        if y is None and self.response_ is not None:
            warnings.warn(
                "The imputer was fitted with y, but these draws are made without it. They then "
                "ignore each row's response, which weakens every relation to it. Pass y here too, "
                "or fit without it if the analysis does not involve the response.",
                DataWarning,
                stacklevel=2,
            )
        known = self.relations_.determine(self._prepared(table))
        drawn = self._draw(known, m, self._generator())
        finished = (self._finish(known, draw, is_draw=True) for draw in drawn)
        return [self._restore(X, table, values, keep_unseen=True) for values in finished]

    def _ignores_wild_cells(self) -> bool:
        return True

    def _draw(self, table: Table, m: int, rng: np.random.Generator) -> Iterable[np.ndarray]:
        """Return `m` completed tables.

        A row that breaks an order rule is drawn again, since clipping it would pile values on the
        bound.
        """
        joined = self._joined(table)
        people = self._people(table)
        sampler = fit_sampler(self.model_, joined, rng, people)
        drawn = sampler.tables(joined, m, rng, people)
        if not self.relations_.has_order:
            return drawn
        tables = np.array(list(drawn))
        draws, rows = np.nonzero([self.relations_.out_of_order(table.values, t) for t in tables])
        if len(rows):
            failed, waiting = table.values[rows], np.ones(len(rows), dtype=bool)
            for redrawn in sampler.tables(joined[rows], _REDRAWS, rng, people, rows):
                mended = waiting & ~self.relations_.out_of_order(failed, redrawn)
                tables[draws[mended], rows[mended]] = redrawn[mended]
                waiting &= ~mended
        return tables

    def _fit(self, table: Table) -> None:
        values, n_levels = table.values, table.n_levels
        if table.response is not None:
            values = np.column_stack([values, table.response])
            n_levels = np.append(n_levels, table.response_levels)
        rng, width = self._generator(), len(table.n_levels)
        parts = self._parts if self.trees and len(table) >= FEWEST_ROWS else self._parts - TREES
        model = fitted_once(
            lambda: fit_model(values, n_levels, width, parts, rng, self.n_jobs),
            values,
            *(n_levels.tolist(), width, sorted(parts), rng.bit_generator.state),
        )
        if table.key is not None:
            traits = [trait.column for trait in self.relations_.traits]
            model = with_people(model, table.key, traits, self._generator())
        shares = {f"{name}_share": share for name, share in model.shares().items()}
        self.model_ = model
        self.solver_ = "exact" if len(model.values) == len(table) else "anchors"
        self.diagnostics_ = AdaptiveDiagnostics(len(model.values), **shares)

    def _fit_fill(self, table: Table) -> np.ndarray:
        self._fit(table)
        return self._fill(table)

    def _fill(self, table: Table) -> np.ndarray:
        filled = self.model_.fill(self._joined(table), self.n_jobs)
        if people := self._people(table):
            people.refill(filled)
        return filled

    def _fill_held_out(self, X: pd.DataFrame, hidden: pd.DataFrame, has_response: bool) -> Any:
        """Fill the `hidden` cells of `X`, the rows that the model learned from, in their order.

        Each row is filled by the parts of the model that were fitted without it.
        """
        table, order = self._read_table(X), self.model_.positions.argsort()
        asked = np.zeros(self.model_.values.shape, bool)
        asked[order, : len(self.usable_)] = hidden.to_numpy(bool)[:, self.usable_]
        asked[:, len(self.usable_) :] = asked.any(axis=1, keepdims=True) & (not has_response)
        guesses = self.model_.fill_held_out(asked)[order]
        return self._restore(X, table, self._finish(self._prepared(table), guesses))

    def _people(self, table: Table) -> People | None:
        if table.key is None or not self.model_.person_weights:
            return None
        return People(self.model_, self._joined(table), table.key)

    def _explain(self, table: Table, n_donors: int) -> Iterator[ColumnExplanation]:
        return explain_gaps(self.model_, self._joined(table), table.n_levels, n_donors)

    def _joined(self, table: Table) -> np.ndarray:
        """Return the columns that the model was fitted on. An absent response is one more gap."""
        if self.model_.values.shape[1] == len(table.n_levels):
            return table.values
        response = np.full(len(table), np.nan) if table.response is None else table.response
        return np.column_stack([table.values, response])

    def _generator(self) -> np.random.Generator:
        return generator(0 if self.random_state is None else self.random_state)


def generator(random_state: int | np.random.RandomState | None) -> np.random.Generator:
    """Turn a scikit-learn `random_state` into a NumPy `Generator`."""
    return np.random.default_rng(check_random_state(random_state).randint(2**31 - 1))
