"""The paper's equations written out densely, one column at a time. It judges every fast path.

Nothing here comes from `ssi`. Categories are the `category` columns.
"""

import numpy as np
import pandas as pd

KERNELS = {
    "gaussian": lambda d, rate: np.exp(-rate * d),
    "laplacian": lambda d, rate: np.exp(-rate * np.sqrt(d)),
    "cauchy": lambda d, rate: 1 / (1 + rate * d),
}


class Literal:
    def __init__(self, X: pd.DataFrame, y: pd.Series | None = None, kernel: str = "gaussian"):
        self.X, self.y, self.kernel = X, y, KERNELS[kernel]
        self.gappy = [name for name in X if X[name].isna().any()]
        observed = X.notna().to_numpy(float)
        shared = observed @ observed.T
        np.fill_diagonal(shared, 0)
        self.rate_per_tau = len(X) ** (1 / (2 * (1 + shared.max()) + 1))
        self.distance = self.distances(X, X) + self.response_distances()

    def distances(self, first: pd.DataFrame, second: pd.DataFrame) -> np.ndarray:
        return np.sum([squared_gaps(first[name], second[name], self.X[name]) for name in self.X], 0)

    def response_distances(self) -> np.ndarray | float:
        return 0.0 if self.y is None else squared_gaps(self.y, self.y, self.y)

    def weights(self, distance: np.ndarray, tau: float) -> np.ndarray:
        a = self.kernel(distance, tau * self.rate_per_tau)
        np.fill_diagonal(a, 0)
        return a / a.sum(axis=1, keepdims=True)

    def completed(self, W: np.ndarray, name: str) -> np.ndarray:
        return spread(W, numbers(self.X[name]), self.X[name].isna().to_numpy())

    def impute(self, tau: float) -> pd.DataFrame:
        W = self.weights(self.distance, tau)
        return self.X.assign(**{n: cells(self.X[n], self.completed(W, n)) for n in self.gappy})

    def sweep(self, tau: float, rounds: int) -> pd.DataFrame:
        table = self.X.copy()
        for name in self.gappy * rounds:
            table[name] = self.X[name]
            W = self.weights(self.distances(table, table) + self.response_distances(), tau)
            table[name] = cells(self.X[name], self.completed(W, name))
        return table

    def new_rows(self, rows: pd.DataFrame, tau: float) -> pd.DataFrame:
        W = self.weights(self.distance, tau)
        a = self.kernel(self.distances(rows, self.X), tau * self.rate_per_tau)
        a /= a.sum(axis=1, keepdims=True)
        means = {name: cells(self.X[name], a @ self.completed(W, name)) for name in self.X}
        return rows.fillna(pd.DataFrame(means, index=rows.index))

    def q(self, tau: float) -> float:
        W, total = self.weights(self.distance, tau), 0.0
        for name in self.gappy:
            donors = self.X[name].notna().to_numpy()
            back = spread(W, self.completed(W, name), donors)
            total += ((back - numbers(self.X[name]))[donors] ** 2).sum()
        return total

    def swept_q(self, tau: float) -> float:
        """Q after one sweep, with each column recovered on the graph that filled it."""
        table, total = self.X.copy(), 0.0
        for name in self.gappy:
            W = self.weights(self.distances(table, table) + self.response_distances(), tau)
            donors, filled = self.X[name].notna().to_numpy(), self.completed(W, name)
            total += ((spread(W, filled, donors) - numbers(self.X[name]))[donors] ** 2).sum()
            table[name] = cells(self.X[name], filled)
        return total

    def leave_one_out(self, tau: float, sweeps: int = 0) -> float:
        assert self.y is not None
        known = self.y.notna().to_numpy()
        table = self.sweep(tau, sweeps) if sweeps else self.impute(tau)
        design = pd.get_dummies(table, drop_first=True).assign(one=1).to_numpy(float)
        design, y, total = design[known], numbers(self.y)[known, 0], 0.0
        for i in range(len(y)):
            beta = np.linalg.lstsq(np.delete(design, i, axis=0), np.delete(y, i))[0]
            total += (design[i] @ beta - y[i]) ** 2
        return total


def spread(W: np.ndarray, x: np.ndarray, receivers: np.ndarray) -> np.ndarray:
    """Equation 2.5."""
    W00, W01 = W[np.ix_(receivers, receivers)], W[np.ix_(receivers, ~receivers)]
    x = x.copy()
    x[receivers] = np.linalg.solve(np.eye(len(W00)) - W00, W01 @ x[~receivers])
    return x


def squared_gaps(first: pd.Series, second: pd.Series, fitted: pd.Series) -> np.ndarray:
    both = np.outer(first.notna(), second.notna())
    if fitted.dtype == "category":
        return both * np.not_equal.outer(first.cat.codes.to_numpy(), second.cat.codes.to_numpy())
    gaps = np.subtract.outer(first.to_numpy(float), second.to_numpy(float))
    return np.where(both, gaps**2 / fitted.var(ddof=0), 0)


def numbers(column: pd.Series) -> np.ndarray:
    if column.dtype == "category":
        return pd.get_dummies(column).to_numpy(float)
    return ((column - column.mean()) / column.std(ddof=0)).to_numpy(float)[:, None]


def cells(column: pd.Series, x: np.ndarray) -> np.ndarray | pd.Categorical:
    if column.dtype == "category":
        return pd.Categorical.from_codes(x.argmax(axis=1), dtype=column.dtype)
    return x[:, 0] * column.std(ddof=0) + column.mean()
