from helpers import python


def test_theory_and_baselines_need_no_torch():
    code = (
        "import sys, twr_agents as t; t.theory.solve_kkt(); t.evaluate('TwoWayRelay-v0', slots=10);"
        "print('torch' in sys.modules, 'matplotlib' in sys.modules)"
    )
    assert python("-c", code).stdout == "False False\n"
