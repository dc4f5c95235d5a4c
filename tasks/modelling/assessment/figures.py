"""The assessment's part of the findings. None of these classes holds a row's values."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Self


@dataclass(frozen=True)
class Estimate:
    """A figure with its standard error and 95% interval, where the records suffice for them."""

    value: float
    std_error: float | None = None
    low: float | None = None
    high: float | None = None

    @property
    def sign(self) -> int:
        """0 unless the whole interval lies on one side of zero."""
        if self.low is None or self.high is None:
            return 0
        return (self.low > 0) - (self.high < 0)


@dataclass(frozen=True)
class Band:
    """Records whose scores lie from `low` to `high`: their mean score, and their outcome."""

    rows: int
    low: float
    high: float
    predicted: float
    observed: Estimate
    spread: tuple[float, float] | None = None  # of a number: its 10th and 90th percentiles


@dataclass(frozen=True)
class ClassQuality:
    name: str
    share: Estimate
    predicted: float
    auc: Estimate | None


@dataclass(frozen=True)
class Quality:
    """How well some records were predicted. docs/report.md defines the `figures`."""

    rows: int
    figures: dict[str, Estimate] = field(default_factory=dict)
    bands: tuple[Band, ...] = ()
    classes: tuple[ClassQuality, ...] = ()  # only if there are more than two

    def without_classes(self, names: Collection[str]) -> Self:
        return replace(self, classes=tuple(one for one in self.classes if one.name not in names))


@dataclass(frozen=True)
class OutOfTime:
    """The latest records, predicted by a model of the earlier ones."""

    first_day: date
    last_day: date
    learned_from: int
    quality: Quality

    @property
    def missed_rate(self) -> tuple[float, float] | None:
        """The predicted and observed rate, if one is plainly at least twice the other."""
        predicted, observed = map(self.quality.figures.get, ("mean_predicted", "base_rate"))
        if predicted is None or observed is None:
            return None
        less, more = sorted((predicted, observed), key=lambda rate: rate.value)
        if less.high is None or more.low is None or less.high >= more.low:
            return None
        return (predicted.value, observed.value) if more.value >= 2 * less.value else None


@dataclass(frozen=True)
class Monitor:
    column: str
    levels: dict[str, Quality]
    small_levels: int = 0  # how many are too small to be named

    def without(self, names: Collection[str]) -> Self:
        kept = {level: quality for level, quality in self.levels.items() if level not in names}
        left_out = self.small_levels + len(self.levels) - len(kept)
        return replace(self, levels=kept, small_levels=left_out)

    @property
    def acceptance_ratios(self) -> dict[str, float]:
        """Each level's share of accepted records, over the highest level's."""
        figures = {level: one.figures.get("accepted") for level, one in self.levels.items()}
        rates = {level: rate.value for level, rate in figures.items() if rate}
        highest = max(rates.values(), default=0)
        return {level: rate / highest for level, rate in rates.items() if highest}

    def without_classes(self, names: Collection[str]) -> Self:
        levels = {level: quality.without_classes(names) for level, quality in self.levels.items()}
        return replace(self, levels=levels)


@dataclass(frozen=True)
class Worth:
    """Mean losses of the held-out records that have a source."""

    source: str
    rows: int
    error_with: float | None = None
    error_without: float | None = None
    saving: Estimate | None = None  # the share of `error_without` that the source removes
    is_refitted: bool = False  # whether `error_without` is from a new fit, and not approximated


@dataclass(frozen=True)
class Driver:
    column: str
    effect: float  # the mean size of its contribution to a prediction
    direction: int  # 1 or -1 if the contribution steadily rises or falls with a number, else 0


@dataclass(frozen=True)
class ShiftedTerm:
    term: str
    estimates: tuple[float, ...]  # one for each shift, or none if the term separates the classes
    tips_at: float | None  # the least shift at which a clear coefficient's interval reaches zero


@dataclass(frozen=True)
class Sensitivity:
    """What follows if the records that a source lacks differ from their imputed values."""

    source: str
    absent: int
    outcome_with: Estimate | None
    outcome_without: Estimate | None
    mean_predictions: tuple[float, ...] = ()  # of all records, one for each shift
    terms: tuple[ShiftedTerm, ...] = ()  # those that tip first, then those that move most

    def without(self, terms: Collection[str]) -> Self:
        return replace(self, terms=tuple(one for one in self.terms if one.term not in terms))


@dataclass(frozen=True)
class CutOff:
    """The held-out records whose score is at least as good as `score`, and their outcome."""

    score: float
    rows: int
    share: float
    observed: Estimate | None
    points: float | None  # a scorecard's worst that pass
    is_declared: bool


@dataclass(frozen=True)
class Bin:
    text: str  # empty for a bin of levels
    levels: tuple[str, ...]
    points: float
    rows: int
    observed: float | None  # the positive class's rate, or the mean on the modelled scale
    small_levels: int = 0  # how many more levels it has, which are too small to be named

    def without(self, names: Collection[str]) -> Self:
        kept = tuple(level for level in self.levels if level not in names)
        return replace(
            self, levels=kept, small_levels=self.small_levels + len(self.levels) - len(kept)
        )


@dataclass(frozen=True)
class CardReview:
    base: Bin
    lines: dict[str, tuple[Bin, ...]]  # by column, the most important first
    information_values: dict[str, float]  # of every column, the largest first
    contradicted: tuple[str, ...]  # the columns whose direction the data plainly contradict
    gain_over_flexible: Estimate | None  # the share of that predictor's held-out error

    def without(self, levels: Mapping[str, Collection[str]]) -> Self:
        lines = {
            name: tuple(one.without(levels.get(name, ())) for one in bins)
            for name, bins in self.lines.items()
        }
        return replace(self, lines=lines)


@dataclass(frozen=True)
class Assessment:
    quality: Quality
    classes: tuple[str, ...] = ()
    focus: str | None = None  # the class that rates and scores are about
    mean_outcome: Estimate | None = None  # of all labelled records: the mean, or the focus's rate
    gain_over_mean: Estimate | None = None  # the share of mean imputation's error that is saved
    in_sample_error: float | None = None  # of the day's table, on the held-out records
    out_of_time: OutOfTime | None = None
    monitors: tuple[Monitor, ...] = ()
    worth: tuple[Worth, ...] = ()
    drivers: tuple[Driver, ...] = ()
    shifts: tuple[float, ...] = ()  # in standard deviations
    sensitivity: tuple[Sensitivity, ...] = ()
    small_classes: int = 0  # how many are too small to be named in `classes`
    cut_offs: tuple[CutOff, ...] = ()
    both_ways: tuple[str, ...] = ()  # the numbers in which the model moves both ways
    card: CardReview | None = None

    @property
    def class_count(self) -> int:
        return len(self.classes) + self.small_classes

    def without_classes(self, names: Collection[str]) -> Self:
        kept, later = tuple(name for name in self.classes if name not in names), self.out_of_time
        return replace(
            self,
            classes=kept,
            small_classes=self.class_count - len(kept),
            quality=self.quality.without_classes(names),
            out_of_time=later and replace(later, quality=later.quality.without_classes(names)),
            monitors=tuple(monitor.without_classes(names) for monitor in self.monitors),
        )
