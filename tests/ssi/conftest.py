import pytest

from ssi.adaptive import masked_copies
from ssi.adaptive.draws import matching
from ssi.adaptive.learners import graph, network


@pytest.fixture(scope="module")
def brief_training():
    """Adaptive fits take fewer copies, steps and trees, where no accuracy is measured."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(masked_copies, "_COPIES_A_ROW", 2)
        patch.setattr(masked_copies, "_COPIES", (200, 2_000))
        patch.setattr(network, "_STEPS", (5, 5))
        patch.setattr(graph, "_STEPS", 2)
        patch.setattr(matching, "_TREES", 3)
        yield
