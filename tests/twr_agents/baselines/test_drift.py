import pytest

from simulations import rate
from twr_agents.scenarios.lookup import as_scenario


@pytest.mark.parametrize(
    ("name", "reference"),
    [
        ("Finite", 2.168),
        ("Asymmetric", 2.595),
        ("Shared", 2.242),
        ("Delay", 1.790),
        ("Correlated", 1.932),
        ("StaleCSI", 1.968),
    ],
)
def test_drift_reaches_the_reference(name, reference):
    assert rate("drift", as_scenario(f"TwoWayRelay{name}-v0"), 500, 8000) >= reference - 0.005
