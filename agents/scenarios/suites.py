"""Fixed lists of scenarios, on which no shipped agent is trained or tuned."""

from twr_gym import Scenario, checks

# For each channel, the mean SNRs of both links in dB.
_UNSEEN = (
    ({"kind": "rayleigh"}, ((0, 0), (7, 7), (18, 18), (30, 30), (3, 12), (25, 9), (0, 30), (22, 2))),
    ({"kind": "nakagami", "m": 0.7}, ((12, 12), (27, 6))),
    ({"kind": "nakagami", "m": 2}, ((4, 4), (8, 24))),
    ({"kind": "nakagami", "m": 5}, ((21, 21), (14, 1))),
    ({"kind": "rician", "k_factor": 3}, ((15, 15), (2, 19), (29, 20))),
    ({"kind": "rician", "k_factor": 10}, ((9, 9), (26, 11))),
    ({"kind": "rayleigh", "correlation": 0.6}, ((24, 24), (5, 16))),
    ({"kind": "rayleigh", "correlation": 0.8}, ((28, 13),)),
    ({"kind": "rayleigh", "correlation": 0.9}, ((17, 17),)),
    ({"kind": "rayleigh", "correlation": 0.95}, ((11, 23),)),
)
UNSEEN = tuple(
    Scenario(*snrs, buffer_size=20, channel=channel) for channel, pairs in _UNSEEN for snrs in pairs
)
SUITES = {"unseen": UNSEEN}


def suite(name: str | None) -> tuple[Scenario, ...]:
    if name is None:
        return ()
    checks.one_of("suite", name, SUITES)
    return SUITES[name]
