"""Write the synthetic sample trace that ships as `twr_gym.SAMPLE_TRACE` to standard output."""

import gymnasium as gym
import numpy as np

env = gym.make(
    "twr_gym:TwoWayRelay-v0", snr2_db=14, channel={"kind": "rician", "k_factor": 1, "correlation": 0.8}
)
observation, _ = env.reset(seed=0)
print("# SYNTHETIC, not measured: Rician fading (K = 1, correlation 0.8) at 10 and 14 dB, in whole dB")
print("snr0_db,snr2_db")
for _ in range(2000):
    snr_db = 10 * np.log10(2 ** observation[:2].astype(float) - 1)
    print(round(snr_db[0]), round(snr_db[1]), sep=",")
    observation, *_ = env.unwrapped.step(1)
