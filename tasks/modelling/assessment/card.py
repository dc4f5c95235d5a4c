"""What a validator asks of a scorecard."""

from ssi.serving import Model
from tasks.modelling.assessment.figures import Bin, CardReview, Estimate
from tasks.modelling.evaluation import finite
from tasks.modelling.small_groups import SMALLEST_GROUP


def review(model: Model, gain_over_flexible: Estimate | None) -> CardReview:
    card, lines = model.predictor, dict[str, list[Bin]]()
    for row in card.card_.to_dict("records"):
        observed = finite(row["observed"]) if row["count"] >= SMALLEST_GROUP else None
        levels = tuple(map(str, row["levels"]))
        one = Bin(
            "" if levels else row["bin"], levels, float(row["points"]), row["count"], observed
        )
        lines.setdefault("" if row["kind"] == "base" else row["column"], []).append(one)
    [base] = lines.pop("")
    return CardReview(
        base=base,
        lines={name: tuple(bins) for name, bins in lines.items()},
        information_values=card.information_values_.dropna().sort_values(ascending=False).to_dict(),
        contradicted=tuple(card.contradicted_),
        gain_over_flexible=gain_over_flexible,
    )
