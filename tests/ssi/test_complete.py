import pandas as pd
import pytest

from ssi import AdaptiveSSIImputer, SSIImputer
from tests.ssi.tables import block_table


@pytest.mark.parametrize(
    "imputer", [SSIImputer(tau=1), AdaptiveSSIImputer()], ids=["ssi", "adaptive"]
)
def test_complete_fills_blocks_as_the_fit_filled_them(imputer):
    X, y = block_table(150, 0)
    X = X.select_dtypes("number")
    filled = imputer.fit_transform(X, y)
    blocks = [imputer.complete(X.iloc[rows], y.iloc[rows]) for rows in (slice(40), slice(40, None))]
    pd.testing.assert_frame_equal(pd.concat(blocks), filled, rtol=1e-4)
    assert not imputer.transform(X).round(2).equals(filled.round(2))
