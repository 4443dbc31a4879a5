from twr_agents.scenarios.seeds import stream_seed


def test_purposes_never_share_a_seed():
    seeds = {
        stream_seed(purpose, n) for purpose in ("training", "validation", "test") for n in (0, 1, 2**32 - 1)
    }
    assert len(seeds) == 9
