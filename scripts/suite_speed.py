"""The time of ``evaluate_suite`` on a suite, as a ratio to one ``evaluate`` call for each problem.

    python scripts/suite_speed.py [SUITE] [PROBLEMS]

The policy is a batched network with two layers of 64 units, on the flattened observation. It is
first fitted to H2's actions on training problems, so that it holds stock as a trained agent does.
Both sides use the same network and the same references, which are computed before either is timed.
The stock is limited to 20 pairs, because on some problems the network hoards.
"""

import sys
import time
import warnings

import gymnasium as gym
import numpy as np
import torch
from gymnasium.wrappers import FlattenObservation
from torch import nn

from gym_typemating import LimitWarning, Problem, evaluate, evaluate_suite, suite
from gym_typemating.baselines import H2, Immediate
from gym_typemating.envs.suite_observations import observe
from gym_typemating.model.suites import training_suite

LIMIT = {"max_inventory": 20}


def fitted_network(env: gym.Env) -> nn.Module:
    """Return a network that imitates H2 on 100 episodes of 200 steps."""
    observations, masks, actions = [], [], []
    for episode in range(100):
        observation, info = env.reset(seed=episode)
        teacher = H2(env.unwrapped.problem)
        for _ in range(200):
            observations.append(observation)
            masks.append(info["action_mask"] == 0)
            actions.append(teacher.predict(env.unwrapped.get_state()["stock"])[0])
            observation, *_, info = env.step(actions[-1])
    inputs, masked, targets = (torch.tensor(np.array(x)) for x in (observations, masks, actions))
    sizes = inputs.shape[1], masked.shape[1]
    torch.manual_seed(0)
    net = nn.Sequential(
        nn.Linear(sizes[0], 64), nn.ReLU(), nn.Linear(64, 64), nn.ReLU(), nn.Linear(64, sizes[1])
    )
    optimiser = torch.optim.Adam(net.parameters(), 3e-3)
    for _ in range(2000):
        rows = torch.randint(len(inputs), (256,))
        scores = net(inputs[rows]).masked_fill(masked[rows], -1e9)
        optimiser.zero_grad()
        nn.functional.cross_entropy(scores, targets[rows]).backward()
        optimiser.step()
    return net.eval()


class OnOneProblem(nn.Module):
    """The network as a function of the stock alone, for ``evaluate``."""

    def __init__(self, net: nn.Module, problem: Problem) -> None:
        super().__init__()
        parts = observe(problem, np.zeros(problem.types, np.int32))
        self.net = net
        self.before = torch.tensor(np.hstack([parts[k] for k in ("holding_cost", "left", "right")]))
        self.after = torch.tensor(parts["values"])

    def forward(self, stocks: torch.Tensor) -> torch.Tensor:
        """Return the scores of the actions."""
        before, after = (part.expand(len(stocks), -1) for part in (self.before, self.after))
        return self.net(torch.hstack([before, stocks, after]))


def main(name: str = "mixed4-test", count: str = "200") -> None:
    """Print both CPU times, their ratio, and the largest difference between their gains."""
    torch.set_num_threads(1)
    warnings.simplefilter("ignore", LimitWarning)
    problems = suite(name)[: int(count)]
    env = gym.make("TypeMatingSuite-v0", problems=training_suite(problems[0].types), **LIMIT)
    env = FlattenObservation(env)
    net = fitted_network(env)
    evaluate_suite(Immediate, problems, **LIMIT)
    evaluate_suite(net, env, problems[:1])

    start = time.process_time()
    together = evaluate_suite(net, env, problems)
    middle = time.process_time()
    apart = [evaluate(OnOneProblem(net, problem), problem, **LIMIT) for problem in problems]
    suite_seconds, calls_seconds = middle - start, time.process_time() - middle

    pairs = zip(together.evaluations, apart, strict=True)
    print(together)
    print(f"evaluate_suite: {suite_seconds:.1f} CPU seconds")
    print(f"{len(problems)} evaluate calls: {calls_seconds:.1f} CPU seconds")
    print(f"ratio {suite_seconds / calls_seconds:.2f} (target: at most 1)")
    print(f"largest difference in gain: {max(abs(a.gain - b.gain) for a, b in pairs):.1e}")


if __name__ == "__main__":
    main(*sys.argv[1:])
