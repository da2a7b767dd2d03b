"""Train an agent of another library briefly, score it in one line, and check by a plain rollout.

    pip install tianshou torchrl "ray[rllib]"
    python scripts/other_libraries.py [sb3 cleanrl tianshou torchrl rllib]

The runs are too short to be good. The exit status is 1 if a score and its rollout disagree.
"""

import copy
import os
import sys
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from scipy import stats
from torch import nn

from gym_typemating import Evaluation, evaluate
from gym_typemating.wrappers import LossReward, MaskInObservation, ScaleObservation

ID, STEPS, GAMMA = "TypeMating4-v1", 20_000, 0.99
# A short run often learns to hoard, which a low limit makes quick to measure.
LIMIT = 10
REPLICATIONS, WARMUP, PERIODS = 64, 300, 4000
Scored = tuple[Evaluation, np.ndarray]


def shaped() -> gym.Env:
    """The environment to train in: a quiet reward, and observations near 1."""
    return ScaleObservation(LossReward(gym.make(ID, max_inventory=LIMIT), centred=True))


def endless() -> gym.Env:
    """The same observations, with the true profit and no time limit."""
    return ScaleObservation(gym.make(ID, max_inventory=LIMIT, max_episode_steps=-1))


def network() -> nn.Module:
    return nn.Sequential(
        nn.Linear(4, 64), nn.ReLU(), nn.Linear(64, 64), nn.ReLU(), nn.Linear(64, 17)
    )


def rollout(make: Callable[[], gym.Env], act: Callable[[Any, np.ndarray], Any]) -> np.ndarray:
    """Each line's mean reward, with nothing of this package but the environment."""
    envs = gym.vector.SyncVectorEnv([make] * REPLICATIONS)
    (observations, info), profit = envs.reset(seed=1000), np.zeros(REPLICATIONS)
    for step in range(WARMUP + PERIODS):
        actions = np.asarray(act(observations, info["action_mask"]))
        observations, rewards, _, _, info = envs.step(actions)
        profit += rewards * (step >= WARMUP)
    return profit / PERIODS


def sb3() -> Scored:
    """MaskablePPO under VecNormalize and VecFrameStack."""
    from sb3_contrib import MaskablePPO
    from sb3_contrib.common.maskable.utils import get_action_masks
    from stable_baselines3.common.env_util import make_vec_env
    from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

    normalised = VecNormalize(make_vec_env(shaped, 8, seed=0))
    env = VecFrameStack(normalised, 4)
    options: dict[str, Any] = {"n_steps": 128, "batch_size": 256, "gae_lambda": 0.8}
    model = MaskablePPO("MlpPolicy", env, gamma=GAMMA, seed=0, **options).learn(STEPS)

    result = evaluate(model, env)

    plain = make_vec_env(endless, REPLICATIONS, seed=1000)
    frozen = VecNormalize(plain, training=False, norm_reward=False)
    frozen.obs_rms, env = normalised.obs_rms, VecFrameStack(frozen, 4)
    seen: Any = env.reset()
    profit = np.zeros(REPLICATIONS)
    for step in range(WARMUP + PERIODS):
        actions, _ = model.predict(seen, deterministic=True, action_masks=get_action_masks(env))
        seen, rewards, _, _ = env.step(actions)
        profit += rewards * (step >= WARMUP)
    return result, profit / PERIODS


def cleanrl() -> Scored:
    """A DQN in one loop of plain torch."""
    env, net, rng = shaped(), network(), np.random.default_rng(0)
    target, optimiser = copy.deepcopy(net), torch.optim.Adam(net.parameters(), 1e-3)

    @torch.no_grad()
    def best(q: nn.Module, observations: Any, masks: Any) -> Any:
        values = q(torch.as_tensor(observations))
        return values.masked_fill(torch.as_tensor(masks) == 0, -torch.inf).max(-1)

    def greedy(observations: Any, action_mask: Any) -> torch.Tensor:
        return best(net, observations, action_mask).indices

    (seen, info), memory = env.reset(seed=0), []
    for step in range(STEPS):
        mask = info["action_mask"]
        explores = rng.random() < max(0.05, 1 - 4 * step / STEPS)
        action = rng.choice(mask.nonzero()[0]) if explores else int(greedy(seen, mask))
        after, reward, _, truncated, info = env.step(action)
        memory.append((seen, action, np.float32(reward), after, info["action_mask"]))
        seen, info = env.reset() if truncated else (after, info)
        if step > 500 and step % 4 == 0:
            rows = zip(*(memory[i] for i in rng.integers(step, size=64)), strict=True)
            before, actions, rewards, *following = (torch.as_tensor(np.array(r)) for r in rows)
            values = net(before).gather(1, actions[:, None])[:, 0]
            wanted = rewards + GAMMA * best(target, *following).values
            optimiser.zero_grad()
            nn.functional.mse_loss(values, wanted).backward()
            optimiser.step()
        if step % 250 == 0:
            target.load_state_dict(net.state_dict())

    result = evaluate(greedy, env, batched=True)

    return result, rollout(endless, greedy)


def tianshou() -> Scored:
    """Tianshou's DQN, which reads the mask from the observation."""
    from tianshou.algorithm import DQN
    from tianshou.algorithm.modelfree.dqn import DiscreteQLearningPolicy
    from tianshou.algorithm.optim import AdamOptimizerFactory
    from tianshou.data import Batch, Collector, VectorReplayBuffer
    from tianshou.env import DummyVectorEnv
    from tianshou.trainer import OffPolicyTrainerParams
    from tianshou.utils.net.common import Net

    env = MaskInObservation(shaped(), "tianshou")
    net = Net(state_shape=4, action_shape=17, hidden_sizes=[64, 64])
    policy = DiscreteQLearningPolicy(model=net, action_space=env.action_space, eps_training=0.2)
    optimiser = AdamOptimizerFactory(lr=1e-3)
    dqn = DQN(policy=policy, optim=optimiser, gamma=GAMMA, target_update_freq=60)
    envs = DummyVectorEnv([lambda: MaskInObservation(shaped(), "tianshou")] * 8)
    envs.seed(0)
    collector = Collector(dqn, envs, VectorReplayBuffer(STEPS, 8), exploration_noise=True)
    dqn.run_training(
        OffPolicyTrainerParams(
            training_collector=collector,
            max_epochs=1,
            epoch_num_steps=STEPS,
            collection_step_num_env_steps=40,
            update_step_num_gradient_steps_per_sample=0.2,
            batch_size=64,
            show_progress=False,
            verbose=False,
        )
    )

    result = evaluate(policy, env)

    def act(observations: Any, _: np.ndarray) -> Any:
        return policy(Batch(obs=observations, info={})).act

    return result, rollout(lambda: MaskInObservation(endless(), "tianshou"), act)


def torchrl() -> Scored:
    """TorchRL's collector and DQN loss."""
    from tensordict import TensorDict
    from tensordict.nn import TensorDictSequential
    from torchrl.collectors import Collector
    from torchrl.data import LazyTensorStorage, ReplayBuffer
    from torchrl.envs import GymWrapper
    from torchrl.modules import EGreedyModule, QValueActor
    from torchrl.objectives import DQNLoss, SoftUpdate

    env = MaskInObservation(shaped(), "tianshou")
    wrapped = GymWrapper(env, categorical_action_encoding=True)
    wrapped.set_seed(0)
    spec = wrapped.action_spec
    actor = QValueActor(network(), in_keys=["obs"], spec=spec, action_mask_key="mask")
    noise = EGreedyModule(spec, annealing_num_steps=STEPS // 4, action_mask_key="mask")
    loss = DQNLoss(actor, action_space=spec)
    loss.make_value_estimator(gamma=GAMMA)
    optimiser, targets = torch.optim.Adam(loss.parameters(), 1e-3), SoftUpdate(loss, eps=0.98)
    memory = ReplayBuffer(storage=LazyTensorStorage(STEPS), batch_size=64)
    explorer = TensorDictSequential(actor, noise)
    for batch in Collector(wrapped, explorer, frames_per_batch=100, total_frames=STEPS):
        memory.extend(batch)
        noise.step(len(batch))
        for _ in range(15):
            optimiser.zero_grad()
            loss(memory.sample())["loss"].backward()
            optimiser.step()
            targets.step()

    def act(seen: dict[str, np.ndarray]) -> torch.Tensor:
        return actor(TensorDict(seen, len(seen["mask"])))["action"]

    result = evaluate(act, env, batched=True)

    return result, rollout(lambda: MaskInObservation(endless(), "tianshou"), lambda o, _: act(o))


def rllib() -> Scored:
    """RLlib's PPO with its masking module. The runner and the learner need no Ray cluster."""
    os.environ["RAY_ENABLE_AUTO_CONNECT"] = "0"
    from ray.rllib.algorithms.ppo import PPOConfig
    from ray.rllib.core.rl_module import RLModuleSpec
    from ray.rllib.env.single_agent_env_runner import SingleAgentEnvRunner
    from ray.rllib.examples.rl_modules.classes.action_masking_rlm import ActionMaskingTorchRLModule
    from ray.rllib.utils.torch_utils import convert_to_torch_tensor

    env = MaskInObservation(shaped())
    gym.register("Masked-v0", lambda: MaskInObservation(shaped()))
    layers = {"fcnet_hiddens": [64, 64]}
    config = (
        PPOConfig()
        .environment("Masked-v0")
        .env_runners(num_env_runners=0, num_envs_per_env_runner=8)
        .training(gamma=GAMMA, lambda_=0.8, lr=1e-3)
        .rl_module(rl_module_spec=RLModuleSpec(ActionMaskingTorchRLModule, model_config=layers))
        .debugging(seed=0)
    )
    runner = SingleAgentEnvRunner(config=config)
    learner = config.build_learner(spaces=runner.get_spaces())
    for _ in range(STEPS // 1000):
        runner.set_state(learner.get_state(components="rl_module", inference_only=True))
        learner.update(episodes=runner.sample(num_timesteps=1000), num_epochs=4, minibatch_size=250)
    module = learner.module["default_policy"]

    def act(seen: dict[str, np.ndarray]) -> torch.Tensor:
        batch = {"obs": convert_to_torch_tensor(seen)}
        return module.forward_inference(batch)["action_dist_inputs"].argmax(-1)

    result = evaluate(act, env, batched=True)

    return result, rollout(lambda: MaskInObservation(endless()), lambda o, _: act(o))


def main(names: list[str]) -> int:
    """Print a line for each library, and return whether any disagreed."""
    libraries = {run.__name__: run for run in (sb3, cleanrl, tianshou, torchrl, rllib)}
    if not set(names) <= set(libraries):
        sys.exit(__doc__)
    torch.set_num_threads(1)
    failed = False
    for name in names or libraries:
        torch.manual_seed(0)
        np.random.seed(0)
        result, gains = libraries[name]()
        margin = stats.sem(gains) * stats.t.ppf(0.975, REPLICATIONS - 1)
        # About three standard errors, so that five sound scores nearly always pass.
        agrees = abs(result.gain - gains.mean()) <= 1.5 * np.hypot(margin, result.half_width)
        verdict = "agrees" if agrees else "DISAGREES"
        print(f"{name}: {result}\n  rollout {gains.mean():.4f} ± {margin:.4f}: {verdict}")
        failed |= not agrees
    return int(failed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
