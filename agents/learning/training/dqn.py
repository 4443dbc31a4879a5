"""SB3's DQN with a squared error in place of its Huber loss.

The Huber loss fits something between the mean and the median of a return. Outages and arrivals skew the
rewards, so it undervalues a transmission that succeeds rarely and then carries much.
"""

import stable_baselines3 as sb3
import torch


class DQN(sb3.DQN):
    def train(self, gradient_steps: int, batch_size: int = 100) -> None:
        self.policy.set_training_mode(True)
        self._update_learning_rate(self.policy.optimizer)
        losses = [self._descend(batch_size) for _ in range(gradient_steps)]
        self._n_updates += gradient_steps
        self.logger.record("train/n_updates", self._n_updates, exclude="tensorboard")
        self.logger.record("train/loss", sum(losses) / len(losses))

    def _descend(self, batch_size: int) -> float:
        """One gradient step on a sample of the replay buffer. It returns the loss."""
        assert self.replay_buffer is not None
        batch = self.replay_buffer.sample(batch_size, env=self._vec_normalize_env)
        discount = self.gamma if batch.discounts is None else batch.discounts  # with `n_steps`
        with torch.no_grad():
            later = self.q_net_target(batch.next_observations).amax(dim=1, keepdim=True)
        targets = batch.rewards + discount * (1 - batch.dones) * later
        values = self.q_net(batch.observations).gather(1, batch.actions.long())
        loss = (values - targets).square().mean() / 2
        self.policy.optimizer.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(self.policy.parameters(), self.max_grad_norm)
        self.policy.optimizer.step()
        return loss.item()
