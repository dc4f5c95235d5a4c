"""A run's findings, as small values that the report, MLflow and Prefect's artifacts all show.

None of them holds a row's values. A figure that does not apply is None, never NaN.
"""

from dataclasses import dataclass, field

from pydantic import TypeAdapter

from tasks.modelling.assessment.figures import Assessment, ShiftedTerm


@dataclass(frozen=True)
class Pattern:
    """One combination of sources, and how many records have it."""

    sources: tuple[str, ...]
    rows: int
    labelled: int

    @property
    def name(self) -> str:
        return pattern_name(self.sources)


@dataclass(frozen=True)
class Coverage:
    """The shape of the joined records. The commonest pattern comes first."""

    rows: int
    labelled: int
    held_out: int
    missing_rate: float
    patterns: tuple[Pattern, ...]
    fitted: int | None = None  # the size of the sample, if the methods did not learn from all


@dataclass(frozen=True)
class Selection:
    """The imputation method and τ, chosen without the held-out rows."""

    method: str  # ssi or adaptive
    tau: float | None = None  # of the published method, also when it was tried and lost
    selector: str | None = None  # interchangeable, cv or holdout; None for a given τ
    tau_curve: tuple[tuple[float, float], ...] = ()  # (τ, criterion)
    tau_at_edge: bool = False
    trials: dict[str, float] = field(default_factory=dict)  # under auto: each method's error


@dataclass(frozen=True)
class ImputationScore:
    """Errors on hidden blocks: squared, over the variance, for numbers; share wrong otherwise."""

    error: float | None = None
    std_error: float | None = None
    share_wrong: float | None = None
    by_column: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class ImputationFindings:
    solver: str
    diagnostics: dict[str, float]
    score: ImputationScore
    new_rows: ImputationScore  # the same cells, imputed without the response
    mean: ImputationScore  # of mean imputation, for comparison


@dataclass(frozen=True)
class PredictionScore:
    """Held-out errors: mean squared on the modelled scale, or log loss for a category."""

    error: float | None = None
    std_error: float | None = None
    relative: float | None = None  # divided by the error of always predicting the average
    interval_coverage: float | None = None
    by_pattern: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Coefficient:
    """One term: pooled over multiple imputations with a 95% interval, and from the one table."""

    term: str
    estimate: float | None = None
    std_error: float | None = None
    low: float | None = None
    high: float | None = None
    single_table: float | None = None


@dataclass(frozen=True)
class FormulaTerm:
    """A term's pooled figures, and those of the complete cases.

    `step` is one sd of the term, or 1 for a level. `traces` has a few chains' estimates by sweep.
    """

    term: str
    estimate: float | None
    std_error: float | None
    low: float | None
    high: float | None
    df: float | None  # None also where there is no limit
    p_value: float | None
    missing_information: float | None
    complete_cases: Coefficient
    step: float | None
    traces: tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class JointTest:
    term: str
    statistic: float | None
    terms: int
    df: float | None
    p_value: float | None


@dataclass(frozen=True)
class FormulaFit:
    """The user's own model, with what a paper would say of how it was estimated."""

    formula: str
    family: str
    event: str | None  # the class that counts as the event
    terms: tuple[FormulaTerm, ...]
    joint_tests: tuple[JointTest, ...]
    rows: int
    complete_rows: int
    left_out: dict[str, int]  # rows, by reason
    drawn: dict[str, int]  # cells, by column
    bounds: int  # how many of those cells were bounds
    auxiliary: tuple[str, ...]
    design: dict[str, str]  # the columns of the weights, clusters and strata
    clusters: int
    strata: int
    m: int  # 1 if there is no gap
    sweeps: int
    seed: int
    is_penalised: bool
    shifts: dict[str, tuple[ShiftedTerm, ...]]  # by the column or source that was shifted
    determined: dict[str, int] = field(default_factory=dict)  # gaps that needed no draw, by column


@dataclass(frozen=True)
class PredictionFindings:
    published: str  # linear, flexible or scorecard
    cv_errors: dict[str, float]  # of each of those that was fitted, on the training rows
    scores: dict[str, PredictionScore]  # of those, and of mean (the baseline)
    coefficients: tuple[Coefficient, ...]
    small_levels: int = 0  # how many coefficients are left out, as their levels are too small
    formula: FormulaFit | None = None  # under `regression`; the coefficients are then its terms
    formula_warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Findings:
    """Everything that follows from a day's records and settings."""

    coverage: Coverage
    selection: Selection
    imputation: ImputationFindings
    prediction: PredictionFindings
    assessment: Assessment | None = None

    @property
    def prediction_score(self) -> PredictionScore:
        return self.prediction.scores[self.prediction.published]

    @staticmethod
    def from_json(content: bytes) -> "Findings":
        return _FINDINGS.validate_json(content)

    def to_json(self) -> bytes:
        return _FINDINGS.dump_json(self, indent=1)


_FINDINGS = TypeAdapter(Findings)


def pattern_name(sources: tuple[str, ...]) -> str:
    return "+".join(sources) or "no source"
