import numpy as np
import pytest

import trajectories
from helpers import STORED_FILES

STORED = STORED_FILES / "trajectories" / "envs.npz"


@pytest.mark.parametrize("form", trajectories.FORMS)
@pytest.mark.parametrize("case", trajectories.CASES)
def test_a_seed_keeps_its_released_trajectory(case, form):
    # The last bit of a logarithm differs between processors.
    with np.load(STORED) as stored:
        np.testing.assert_allclose(trajectories.run(case, form), stored[f"{case} {form}"], rtol=1e-7)
