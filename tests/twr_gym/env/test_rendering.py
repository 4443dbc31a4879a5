import gymnasium as gym
import numpy as np

from helpers import play


def test_rendering_shows_the_state(capsys):
    text = play([2], (3, 2), buffer_size=4, render_mode="ansi")[0].render()
    assert "[U2]" in text and "C0  3.00" in text and "Q2 |##########          | 2.00 of 4" in text
    play([2], (3, 2), buffer_size=4, render_mode="human")
    assert text in capsys.readouterr().out
    frames = [play([action], (3, 2), render_mode="rgb_array")[0].render() for action in range(3)]
    assert frames[0].shape == (256, 512, 3) and frames[0].dtype == np.uint8
    assert len({frame.tobytes() for frame in frames}) == 3


def test_an_empty_user_is_masked_and_the_queues_are_drawn():
    env = gym.make("TwoWayRelayTraffic-v0", render_mode="ansi")
    env.reset(seed=0)
    assert env.unwrapped.action_masks().tolist() == [False, True, False]
    assert "S2 |                    | 0.00 of 12" in env.render() and " R " in env.render()
