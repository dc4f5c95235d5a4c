"""Sample by key. A key's hash gives it a fixed rank from 0 to 1, and a sample takes the lowest."""

import numpy as np
import pandas as pd
import pyarrow as pa

from tasks.common.engine import evaluated


def sampling_rank(key: str) -> str:
    """Return SQL for a key's rank. The prefix makes it independent of the held-out split."""
    return f"(md5_number_lower('lot ' || {key}) / {2.0**64})"


def sampling_ranks(keys: pd.Series | pa.Array) -> np.ndarray:
    return evaluated(sampling_rank("text"), pa.array(keys, pa.large_string()).fill_null(""))


def in_sample(keys: pd.Series | pa.Array, share: float) -> np.ndarray:
    return sampling_ranks(keys) < share if share < 1 else np.ones(len(keys), dtype=bool)
