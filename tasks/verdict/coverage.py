"""Checks on what is gone since the baseline day, and on what the new records lack."""

from collections.abc import Iterator

import pandas as pd
from scipy import stats

from ssi.cells.spelling import shown
from tasks.common.errors import Place
from tasks.config.settings import RESPONSE
from tasks.verdict import drift, values
from tasks.verdict.cells import deliveries_since
from tasks.verdict.concern import Concern, are_few, size_of_shares
from tasks.verdict.drift import RATIO, SHRUNK
from tasks.verdict.pairing import CHANCE, Pairing

# A window that is this many times longer than the time since the baseline has hardly moved.
_STEADY_WINDOW = 10


def of_lost_rows(pairing: Pairing) -> Iterator[Concern]:
    """Flag a source that knows far fewer records or events, as after a truncated snapshot."""
    response = pairing.response
    for source in pairing.config.sources if pairing.earlier else ():
        if (column := pairing.presence(source)).then is None:
            continue
        then, now = _sampled(pairing, column.then.plain, column.now.plain)
        counts = [("has rows for", "records", then, now)]
        # If its keys are now spelled another way, it has as many rows, but for other records.
        if response.then and not shrank(response.then.plain.count(), response.now.plain.count()):
            labelled = (then * response.then.values.notna(), now * response.now.values.notna())
            counts += [("has rows for", "records with a response", *labelled)]
        counts += [("has", "events in its summaries", *rows) for rows in _events(pairing, source)]
        for verb, things, before, after in counts:
            if shrank(before.sum(), after.sum()):
                gone = before.index[before > after.reindex(before.index, fill_value=0)]
                finding = f"{source} {verb} far fewer {things}"
                yield fewer(pairing.place(column, gone), finding, before.sum(), after.sum())


def of_lost_values(pairing: Pairing) -> Iterator[Concern]:
    """Flag a column with far fewer values, though its source has as many rows."""
    for column, earlier in pairing.compared():
        then, now = _sampled(pairing, earlier.plain, column.now.plain)
        had, has = then.count(), now.count()
        rows = _sampled(pairing, earlier.files, column.now.files)
        is_response = column.source == RESPONSE
        lost_rows = (
            shrank(*(files.count() for files in rows)) and pairing.presence(column.source).then
        )
        if (
            shrank(had, has)
            and values.comparison_for(pairing.config, column) == "by file"
            and (is_response or not lost_rows)
        ):
            place = pairing.place(column, then.dropna().index.difference(now.dropna().index))
            concern = fewer(place, "far fewer records have a value", had, has)
            yield concern if is_response or has * RATIO <= had else concern.as_warning()


def of_classes(pairing: Pairing) -> Iterator[Concern]:
    """Flag a class of the response that has shrunk or doubled among the baseline's own records."""
    response = pairing.response
    if not (pairing.earlier and response.then and response.now.is_category):
        return
    then = _sampled(pairing, response.then.plain, response.now.plain)[0].dropna()
    now = response.now.plain.reindex(then.index)
    for level, had in then.value_counts(ascending=True).items():
        has, moved = (now == level).sum(), then.index[(then == level) != (now == level)]
        expected = had * now.notna().mean()  # A loss from all classes alike is another finding.
        if are_few(abs(has - expected)) or SHRUNK * expected <= has < RATIO * expected:
            continue
        # McNemar's test: sound corrections go both ways.
        if stats.binomtest(int((now[moved] == level).sum()), len(moved)).pvalue < CHANCE:
            concern = Concern(
                pairing.place(response, moved),
                f"far {'more' if has > had else 'fewer'} of the earlier records are {shown(level)}",
                f"{has:,}, against {had:,}",
                size=max(has, had) / max(min(has, had), 1),
            )
            yield concern.as_warning() if expected / RATIO < has < expected else concern


def of_links(pairing: Pairing) -> Iterator[Concern]:
    """Flag a file whose new records lack the id that joins other sources to them."""
    for link in pairing.links() if pairing.earlier else ():
        if then := link.then:
            for delivered in deliveries_since(then, link.now):
                place = Place(delivered.file, column=link.name)
                if concern := values.blank(place, then, link.now, delivered, pairing.chance):
                    yield concern


def of_new_records(pairing: Pairing) -> Iterator[Concern]:
    """Warn of a source that has a row for far fewer of the new records than usual."""
    for source, settings in pairing.config.sources.items() if pairing.earlier else ():
        column = pairing.presence(source)
        if (then := column.then) is None:
            continue
        now, had = column.now, then.plain.reindex(column.now.plain.index)
        new, late = now.plain[had.isna()], now.plain[had == 0].sum()
        has_come = not now.files.cat.categories.isin(then.files.cat.categories).all()
        # A source that always comes late adds as many rows as ever, though to older records.
        is_thin = new.sum() + late < SHRUNK * then.plain.mean() * len(new)
        if (
            is_thin
            and (has_come or settings.join)
            and drift.stands_out(drift.by_coverage, then, now, new, pairing.chance)
        ):
            yield Concern(
                pairing.place(column, new.index),
                f"{source} has a row for {new.sum():,.0f} of the {len(new):,} new records",
                f"{new.mean():.0%}, down from {then.plain.mean():.0%}",
                size=size_of_shares(new.mean(), then.plain.mean()),
            ).as_warning()


def _events(pairing: Pairing, source: str) -> Iterator[tuple[pd.Series, pd.Series]]:
    """Yield the rows behind each record's summary, then and now, for windows that stay put."""
    baseline, config, counts = pairing.earlier, pairing.config, pairing.records.rows_behind
    if baseline is None or counts is None:
        return
    elapsed = max((pairing.day - baseline.day).days, 1)
    for name, summary in config.sources[source].summaries.items():
        is_steady = config.decided or not summary.days or summary.days > _STEADY_WINDOW * elapsed
        if is_steady and name in baseline.rows_behind:
            now = counts[name].set_axis(pd.Index(pairing.records.keys))
            yield _sampled(pairing, baseline.rows_behind[name], now)


def _sampled(pairing: Pairing, then: pd.Series, now: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Keep the random sample of both days, which is all that counts can be compared on."""
    flags, baseline = pairing.records.in_random_sample, pairing.baseline
    if flags is None or baseline is None or baseline.in_random_sample is None:
        return then, now
    return then[baseline.in_random_sample[baseline.table.index.get_indexer(then.index)]], now[flags]


def shrank(had: float, has: float) -> bool:
    return has < SHRUNK * had and not are_few(int(had - has))


def fewer(place: Place, finding: str, had: float, has: float) -> Concern:
    figures = f"{has:,.0f}, down from {had:,.0f}"
    return Concern(place, finding, figures, size=size_of_shares(1, has / had))
