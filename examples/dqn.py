"""A masked DQN in one file, in CleanRL's manner. Copy it and change it.

    python examples/dqn.py --problem case11 --seed 1

It sees the observation, the mask and the reward, and nothing else. The lines marked "Remedy" are
where it departs from a textbook DQN; docs/training.md says why.
"""

import argparse
import copy
from dataclasses import asdict, dataclass

import gymnasium as gym
import numpy as np
import torch
from torch import nn

from gym_typemating import evaluate


@dataclass
class Args:
    problem: str = "case11"
    seed: int = 0
    total_steps: int = 2_000_000
    num_envs: int = 512
    batch_size: int = 512
    buffer_steps: int = 64  # kept for each environment
    learning_rate: float = 5e-3
    epsilon: float = 0.1
    target_rate: float = 0.5
    hidden: int = 64
    observation_scale: float = 4.0
    reward_scale: float = 4.0


class QNetwork(nn.Module):
    """A dueling network on the positive and negative parts of the observation."""

    def __init__(self, inputs: int, actions: int, args: Args) -> None:
        super().__init__()
        self.scale = args.observation_scale
        self.body = nn.Sequential(
            nn.Linear(2 * inputs, args.hidden),
            nn.SiLU(),
            nn.Linear(args.hidden, args.hidden),
            nn.SiLU(),
        )
        self.advantage = nn.Linear(args.hidden, actions)
        self.value = nn.Linear(args.hidden, 1)
        self.linear = nn.Linear(2 * inputs, 1)

    def forward(self, observations: torch.Tensor, masks: torch.Tensor) -> torch.Tensor:
        parts = torch.cat([observations, -observations], dim=1).relu()
        hidden = self.body(parts / self.scale)
        # Remedy: most of a stock's value is linear in it, so that part bypasses the layers.
        q = self.linear(parts) + self.value(hidden) + self.advantage(hidden)
        return q.masked_fill(~masks, -torch.inf)


def train(args: Args) -> QNetwork:
    torch.manual_seed(args.seed)
    envs = gym.make_vec("gym_typemating:TypeMating-v1", args.num_envs, problem=args.problem)
    q_net = QNetwork(envs.single_observation_space.shape[0], envs.single_action_space.n, args)
    target_net = copy.deepcopy(q_net).requires_grad_(False)
    optimizer = torch.optim.Adam(q_net.parameters(), fused=True)
    buffer, stored = [], 0

    obs, info = envs.reset(seed=args.seed)
    obs, masks = torch.tensor(obs), torch.tensor(info["action_mask"] != 0)
    resetting = False
    updates = args.total_steps // args.num_envs
    for update in range(updates):
        with torch.no_grad():
            greedy = q_net(obs, masks).argmax(dim=1)
        legal = (torch.rand(masks.shape) + masks).argmax(dim=1)
        actions = torch.where(torch.rand(args.num_envs) < args.epsilon, legal, greedy)
        next_obs, rewards, _, truncated, info = envs.step(actions.numpy())
        next_obs, next_masks = torch.tensor(next_obs), torch.tensor(info["action_mask"] != 0)

        # Episodes never terminate, and all meet the time limit together. The step that follows
        # only resets them, and is no transition.
        if not resetting:
            step = obs, masks, actions, torch.tensor(rewards).float(), next_obs, next_masks
            buffer = buffer or [p.new_empty(args.buffer_steps, *p.shape) for p in step]
            for column, part in zip(buffer, step, strict=True):
                column[stored % args.buffer_steps] = part
            stored += 1
        obs, masks, resetting = next_obs, next_masks, truncated.any()

        rows = torch.randint(min(stored, args.buffer_steps) * args.num_envs, (args.batch_size,))
        s, s_masks, a, r, s2, s2_masks = (c.flatten(0, 1).index_select(0, rows) for c in buffer)
        # Remedy: no discount. The batch's mean error estimates the average reward.
        targets = r / args.reward_scale + target_net(s2, s2_masks).amax(dim=1)
        errors = q_net(s, s_masks).gather(1, a[:, None])[:, 0] - targets
        loss = (errors - errors.mean().detach()).square().mean()

        # Remedy: large batches average the noise away.
        optimizer.param_groups[0]["lr"] = args.learning_rate * (1 - update / updates)
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
        for target, online in zip(target_net.parameters(), q_net.parameters(), strict=True):
            target.lerp_(online.detach(), args.target_rate)
    return q_net


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for name, default in asdict(Args()).items():
        parser.add_argument("--" + name.replace("_", "-"), type=type(default), default=default)
    args = Args(**vars(parser.parse_args()))
    torch.set_num_threads(1)
    q_net = train(args).requires_grad_(False)

    def policy(observations: np.ndarray, action_masks: np.ndarray) -> np.ndarray:
        q = q_net(torch.tensor(observations).float(), torch.tensor(action_masks != 0))
        return q.argmax(dim=1).numpy()

    print(evaluate(policy, args.problem, batched=True))


if __name__ == "__main__":
    main()
