import numpy as np
import pytest

from bundling_tasks.core.config.ranking import HALF_TRUSTED
from bundling_tasks.embeddings import Space
from bundling_tasks.embeddings.embed import towards_categories


def test_a_seldom_seen_product_leans_on_its_category():
    own = np.array([[1], [2], [6], [99], [7]], np.float32)
    baskets = np.array([10**9, HALF_TRUSTED, HALF_TRUSTED / 3, 1, HALF_TRUSTED])
    space = towards_categories(Space(own, own, np.ones(5, bool)), np.array([0, 0, 0, 0, 1]), baskets)
    assert space.u.ravel().tolist() == pytest.approx([1, 0.5 * 2 + 0.5 * 3, 0.25 * 6 + 0.75 * 3, 3, 7])
    assert space.trained.tolist() == [True, True, True, False, True]
