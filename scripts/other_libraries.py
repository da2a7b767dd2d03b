"""Train agents of other libraries, score them with ``evaluate``, and check that by simulation.

    pip install tianshou torchrl "ray[rllib]"
    python scripts/other_libraries.py [sb3 cleanrl tianshou torchrl rllib]

    pip install ".[jax]" rejax
    python scripts/other_libraries.py rejax

The training runs are too short to give good policies or to rank the libraries. Each score is
compared with a rollout in the Gymnasium environment. The exit status is 1 if any pair disagrees.
"""

import os
import runpy
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from scipy import stats

from gym_typemating import Evaluation, evaluate
from gym_typemating.wrappers import LossReward, MaskInObservation, ScaleObservation

ID, STEPS, GAMMA = "TypeMating4-v1", 20_000, 0.99
JAX_STEPS = 2**20
# A briefly trained agent often lets the stock grow. A low limit keeps its evaluation quick.
MAX_INVENTORY = 10
REPLICATIONS, WARMUP, PERIODS = 64, 300, 4000
# The result of `evaluate`, and the mean reward in each replication of the rollout.
Scored = tuple[Evaluation, np.ndarray]


def training_env() -> gym.Env:
    """Make the environment to train in, with the loss form of the reward and scaled stocks."""
    return ScaleObservation(LossReward(gym.make(ID, max_inventory=MAX_INVENTORY), centred=True))


def unscaled_env() -> gym.Env:
    """Make an environment with the raw stock, the true profit and no time limit."""
    return gym.make(ID, max_inventory=MAX_INVENTORY, max_episode_steps=-1)


def rollout_env() -> gym.Env:
    """Make an environment with the same observations, the true profit and no time limit."""
    return ScaleObservation(unscaled_env())


def rollout(make: Callable[[], gym.Env], act: Callable[[Any, np.ndarray], Any]) -> np.ndarray:
    """Return each replication's mean reward, using none of this package's evaluation code."""
    envs = gym.vector.SyncVectorEnv([make] * REPLICATIONS)
    (observations, info), profit = envs.reset(seed=1000), np.zeros(REPLICATIONS)
    for step in range(WARMUP + PERIODS):
        actions = np.asarray(act(observations, info["action_mask"]))
        observations, rewards, _, _, info = envs.step(actions)
        profit += rewards * (step >= WARMUP)
    return profit / PERIODS


def sb3() -> Scored:
    """Train and score MaskablePPO under VecNormalize and VecFrameStack."""
    from sb3_contrib import MaskablePPO
    from sb3_contrib.common.maskable.utils import get_action_masks
    from stable_baselines3.common.env_util import make_vec_env
    from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

    normalised = VecNormalize(make_vec_env(training_env, 8, seed=0))
    env = VecFrameStack(normalised, 4)
    options: dict[str, Any] = {"n_steps": 128, "batch_size": 256, "gae_lambda": 0.8}
    model = MaskablePPO("MlpPolicy", env, gamma=GAMMA, seed=0, **options).learn(STEPS)

    result = evaluate(model, env)

    raw = make_vec_env(rollout_env, REPLICATIONS, seed=1000)
    frozen = VecNormalize(raw, training=False, norm_reward=False)
    frozen.obs_rms, env = normalised.obs_rms, VecFrameStack(frozen, 4)
    obs: Any = env.reset()
    profit = np.zeros(REPLICATIONS)
    for step in range(WARMUP + PERIODS):
        actions, _ = model.predict(obs, deterministic=True, action_masks=get_action_masks(env))
        obs, rewards, _, _ = env.step(actions)
        profit += rewards * (step >= WARMUP)
    return result, profit / PERIODS


def cleanrl() -> Scored:
    """Train and score the DQN of examples/dqn.py, which is plain torch in CleanRL's manner."""
    import torch

    example = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "dqn.py"))
    net = example["train"](example["Args"](total_steps=STEPS, num_envs=16)).requires_grad_(False)

    def greedy(observations: np.ndarray, action_mask: np.ndarray) -> torch.Tensor:
        return net(torch.tensor(observations), torch.tensor(action_mask != 0)).argmax(dim=1)

    return evaluate(greedy, unscaled_env(), batched=True), rollout(unscaled_env, greedy)


def tianshou() -> Scored:
    """Train and score Tianshou's DQN, which reads the mask from the observation."""
    from tianshou.algorithm import DQN
    from tianshou.algorithm.modelfree.dqn import DiscreteQLearningPolicy
    from tianshou.algorithm.optim import AdamOptimizerFactory
    from tianshou.data import Batch, Collector, VectorReplayBuffer
    from tianshou.env import DummyVectorEnv
    from tianshou.trainer import OffPolicyTrainerParams
    from tianshou.utils.net.common import Net

    env = MaskInObservation(training_env(), "tianshou")
    net = Net(state_shape=4, action_shape=17, hidden_sizes=[64, 64])
    policy = DiscreteQLearningPolicy(model=net, action_space=env.action_space, eps_training=0.2)
    optimiser = AdamOptimizerFactory(lr=1e-3)
    dqn = DQN(policy=policy, optim=optimiser, gamma=GAMMA, target_update_freq=60)
    envs = DummyVectorEnv([lambda: MaskInObservation(training_env(), "tianshou")] * 8)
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

    return result, rollout(lambda: MaskInObservation(rollout_env(), "tianshou"), act)


def torchrl() -> Scored:
    """Train and score a DQN made of TorchRL's collector and loss."""
    import torch
    from tensordict import TensorDict
    from tensordict.nn import TensorDictSequential
    from torchrl.collectors import Collector
    from torchrl.data import LazyTensorStorage, ReplayBuffer
    from torchrl.envs import GymWrapper
    from torchrl.modules import MLP, EGreedyModule, QValueActor
    from torchrl.objectives import DQNLoss, SoftUpdate

    env = MaskInObservation(training_env(), "tianshou")
    wrapped = GymWrapper(env, categorical_action_encoding=True)
    wrapped.set_seed(0)
    spec = wrapped.action_spec
    actor = QValueActor(
        MLP(4, 17, 2, 64, torch.nn.ReLU), in_keys=["obs"], spec=spec, action_mask_key="mask"
    )
    noise = EGreedyModule(spec, annealing_num_steps=STEPS // 4, action_mask_key="mask")
    loss = DQNLoss(actor, action_space=spec)
    loss.make_value_estimator(gamma=GAMMA)
    optimiser, targets = torch.optim.Adam(loss.parameters(), 1e-3), SoftUpdate(loss, eps=0.98)
    buffer = ReplayBuffer(storage=LazyTensorStorage(STEPS), batch_size=64)
    explorer = TensorDictSequential(actor, noise)
    for batch in Collector(wrapped, explorer, frames_per_batch=100, total_frames=STEPS):
        buffer.extend(batch)
        noise.step(len(batch))
        for _ in range(15):
            optimiser.zero_grad()
            loss(buffer.sample())["loss"].backward()
            optimiser.step()
            targets.step()

    def act(obs: dict[str, np.ndarray]) -> torch.Tensor:
        return actor(TensorDict(obs, len(obs["mask"])))["action"]

    result = evaluate(act, env, batched=True)

    return result, rollout(
        lambda: MaskInObservation(rollout_env(), "tianshou"), lambda o, _: act(o)
    )


def rllib() -> Scored:
    """Train and score RLlib's PPO with its masking module, without a Ray cluster."""
    os.environ["RAY_ENABLE_AUTO_CONNECT"] = "0"
    import torch
    from ray.rllib.algorithms.ppo import PPOConfig
    from ray.rllib.core.rl_module import RLModuleSpec
    from ray.rllib.env.single_agent_env_runner import SingleAgentEnvRunner
    from ray.rllib.examples.rl_modules.classes.action_masking_rlm import ActionMaskingTorchRLModule
    from ray.rllib.utils.torch_utils import convert_to_torch_tensor

    env = MaskInObservation(training_env())
    gym.register("Masked-v0", lambda: MaskInObservation(training_env()))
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

    def act(obs: dict[str, np.ndarray]) -> torch.Tensor:
        batch = {"obs": convert_to_torch_tensor(obs)}
        return module.forward_inference(batch)["action_dist_inputs"].argmax(-1)

    result = evaluate(act, env, batched=True)

    return result, rollout(lambda: MaskInObservation(rollout_env()), lambda o, _: act(o))


def rejax() -> Scored:
    """Train and score Rejax's PPO in the JAX environment. It uses no masks."""
    import jax
    from gymnax.wrappers import LegacyStepAPIWrapper
    from rejax import PPO

    from gym_typemating.jax import make

    class FiveValueStep(LegacyStepAPIWrapper):
        """gymnax's adapter to its earlier step, which Rejax expects. Rejax deep-copies it."""

        def __deepcopy__(self, memo: dict) -> "FiveValueStep":
            return self  # It has no state, and the default copy recurses without end.

    env, params = make(ID, max_inventory=MAX_INVENTORY, reward="loss")
    budget = {"total_timesteps": JAX_STEPS, "eval_freq": JAX_STEPS}
    options = {"gae_lambda": 0.8, "learning_rate": 1e-3, "num_epochs": 2, "normalize_rewards": True}
    ppo = PPO.create(env=FiveValueStep(env), env_params=params, gamma=GAMMA, **budget, **options)
    trained, _ = jax.jit(ppo.train)(jax.random.key(0))

    @jax.jit
    def greedy(observations: jax.Array) -> jax.Array:
        def logits(actor: Any) -> jax.Array:
            return actor.action_logits(actor.features(observations))

        return ppo.actor.apply(trained.actor_ts.params, method=logits).argmax(axis=1)

    result = evaluate(greedy, unscaled_env(), batched=True)

    return result, rollout(unscaled_env, lambda o, _: greedy(o))


def main(names: list[str]) -> int:
    """Print each library's score and rollout, and return 1 if any pair disagrees."""
    torch_libraries = {run.__name__: run for run in (sb3, cleanrl, tianshou, torchrl, rllib)}
    libraries = torch_libraries | {"rejax": rejax}
    if not set(names) <= set(libraries):
        sys.exit(__doc__)
    failed = False
    for name in names or torch_libraries:
        if name in torch_libraries:
            import torch

            torch.set_num_threads(1)
            torch.manual_seed(0)
        np.random.seed(0)
        result, gains = libraries[name]()
        margin = stats.sem(gains) * stats.t.ppf(0.975, REPLICATIONS - 1)
        # About three standard errors, so that five correct scores nearly always pass.
        agrees = abs(result.gain - gains.mean()) <= 1.5 * np.hypot(margin, result.half_width)
        verdict = "agrees" if agrees else "DISAGREES"
        print(f"{name}: {result}\n  rollout {gains.mean():.4f} ± {margin:.4f}: {verdict}")
        failed |= not agrees
    return int(failed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
