"""Peers from outside scikit-learn. They only fill the table that they are fitted on."""

import importlib.util
import shutil
import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import mode

from ssi.evaluation.peers import Peer


class _InSamplePeer(Peer):
    def _complete(self, table: np.ndarray) -> np.ndarray:
        raise NotImplementedError(f"{type(self).__name__} does not fill new rows.")

    def _frame(self, table: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(
            {
                f"x{j}": pd.Categorical(column) if levels else column
                for j, (column, levels) in enumerate(zip(table.T, self.n_levels_, strict=True))
            }
        )


class MiceForestPeer(_InSamplePeer):
    """miceforest, five rounds. It imputes its predictions: a matched draw doubles the error."""

    @staticmethod
    def installed() -> bool:
        return importlib.util.find_spec("miceforest") is not None

    def _learn(self, table: np.ndarray) -> np.ndarray:
        import miceforest

        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="miceforest")
            kernel = miceforest.ImputationKernel(
                self._frame(table),
                mean_match_candidates=0,
                save_all_iterations_data=False,
                random_state=self.random_state,
            )
            kernel.mice(5)
        return kernel.complete_data().to_numpy(dtype=float)


class RMicePeer(_InSamplePeer):
    """R's mice with its default methods: the mean, or commonest level, of ten draws."""

    @staticmethod
    def installed() -> bool:
        probe = ["Rscript", "-e", "library(mice)"]
        if shutil.which("Rscript") is None:
            return False
        return subprocess.run(probe, capture_output=True).returncode == 0

    def _learn(self, table: np.ndarray) -> np.ndarray:
        draws = mice_draws(self._frame(table), 10, self.random_state)
        stacked = draws.to_numpy(dtype=float).reshape(-1, *table.shape)
        filled = np.where(self.n_levels_ > 0, mode(stacked).mode, stacked.mean(axis=0))
        # mice leaves a constant or collinear column as it is, which amounts to the mean.
        return np.where(np.isnan(filled), np.nanmean(table, axis=0), filled)


def mice_draws(table: pd.DataFrame, m: int, seed: int, method: str | None = None) -> pd.DataFrame:
    """`m` completions of `table` by R's mice, one below another."""
    levels = {name: table[name].cat.categories for name in table.select_dtypes("category")}
    coded = table.assign(**{name: table[name].cat.codes.replace(-1, np.nan) for name in levels})
    coded.columns = [f"{'c' if name in levels else 'n'}{j}" for j, name in enumerate(table)]
    script = Path(__file__).with_name("mice.R")
    with tempfile.TemporaryDirectory() as folder:
        coded.to_csv(Path(folder, "gaps.csv"), index=False)
        options = [str(seed), str(m), *([method] if method else [])]
        subprocess.run(["Rscript", script, folder, *options], check=True)
        draws = pd.read_csv(Path(folder, "draws.csv"))[coded.columns]
    draws.columns = table.columns
    for name, categories in levels.items():
        draws[name] = pd.Categorical.from_codes(draws[name].fillna(-1).astype(int), categories)
    return draws
