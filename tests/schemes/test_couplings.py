import numpy as np
import pytest

from dh2._schemes.lattice import couplings
from tests.support.exact import random_vectors

pytestmark = pytest.mark.quick


@pytest.mark.parametrize("size", [96, 104, 240])
@pytest.mark.parametrize("share", [0.2, 0.8], ids=["low rank", "high rank"])
def test_a_coupling_of_any_rank_is_factored_to_its_error(size, share):
    left, right = np.linalg.qr(random_vectors(2, 3, size, size))[0]
    matrices = left * 1e-9 ** (np.arange(size) / (share * size)) @ right
    left, values, right = couplings.factor(matrices, 1e-9)
    assert np.linalg.norm(left * values[:, None] @ right.transpose(0, 2, 1) - matrices, axis=(1, 2)).max() < 1e-8
    assert values.shape[1] <= share * size + 8
