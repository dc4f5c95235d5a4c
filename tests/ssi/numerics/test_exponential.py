import numpy as np
import pytest

from ssi.numerics.exponential import floored_exp


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-12), (np.float32, 3e-4)])
def test_it_agrees_with_numpy_above_its_floor(dtype, tolerance):
    logs = np.append(np.linspace(-60, 1, 1000), [-np.inf, np.nan]).astype(dtype).reshape(2, -1).T
    expected = np.exp(np.maximum(logs, -40).astype(float))
    found = floored_exp(logs)
    assert found.dtype == dtype
    np.testing.assert_allclose(found, expected, rtol=tolerance)
