"""A masked PPO in one file that trains inside ``jax.jit`` on a new problem in each episode.

    pip install ".[jax]" && python examples/ppo_jax.py --seed 1

It trains on the suite mixed4-train and prints its exact optimality gap on mixed4-test, whose
problems it has never seen. To tune it, pass ``--test-suite mixed4-validation``.
"""

import argparse
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import optax
from flax.training.train_state import TrainState

import gym_typemating.jax
from gym_typemating import evaluate_suite, suite

Observation = dict[str, jax.Array]


@dataclass
class Args:
    seed: int = 0
    total_steps: int = 10_000_000
    num_envs: int = 512
    rollout_steps: int = 32
    minibatches: int = 64
    learning_rate: float = 6e-3
    gamma: float = 0.99
    gae_lambda: float = 0.5
    clip: float = 0.2
    entropy_weight: float = 0.003
    value_weight: float = 0.5
    hidden: int = 16
    max_pairs: int = 10
    test_suite: str = "mixed4-test"
    test_problems: int = 200


class Transition(NamedTuple):
    observation: Observation
    mask: jax.Array
    action: jax.Array
    log_probability: jax.Array
    value: jax.Array
    reward: jax.Array
    next_value: jax.Array
    truncated: jax.Array


class ActorCritic(nn.Module):
    """Scores every pair of types with the same weights, so the types' order does not matter."""

    hidden: int

    @nn.compact
    def __call__(self, observation: Observation, mask: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Return the log-probabilities of the actions and the value, for a batch."""
        stock, left, right = observation["stock"], observation["left"], observation["right"]
        batch, types = stock.shape
        values = observation["value_matrix"].reshape(batch, types, types)
        match_values = jnp.diagonal(values, axis1=1, axis2=2)
        losses = (match_values[:, :, None] + match_values[:, None, :]) / 2 - values

        # The constants bring each input to a size of about 1.
        cost = jnp.broadcast_to(jnp.log(observation["holding_cost"] / 0.06), stock.shape)
        inputs = [nn.relu(stock) / 3, nn.relu(-stock) / 3, 10 * (left - right), left + right, cost]
        by_type = jnp.stack(inputs, axis=-1)
        pairs = nn.relu(
            nn.Dense(self.hidden)(by_type)[:, :, None]
            + nn.Dense(self.hidden)(by_type)[:, None, :]
            + nn.Dense(self.hidden)(losses[..., None] / 2)
        )
        # A pair also sees the other uses of its left half (its row) and right half (its column).
        rows, columns = pairs.mean(axis=2), pairs.mean(axis=1)
        pairs = nn.relu(
            pairs
            + nn.Dense(self.hidden)(rows)[:, :, None]
            + nn.Dense(self.hidden)(columns)[:, None, :]
        )
        outputs = nn.Dense(2, kernel_init=nn.initializers.zeros)(pairs).reshape(batch, -1, 2)

        # Action 0 waits, and has the logit 0. The matings follow in the order of the pairs.
        logits = jnp.pad(outputs[..., 0], ((0, 0), (1, 0)))
        return nn.log_softmax(jnp.where(mask, logits, -1e9)), outputs[..., 1].sum(axis=1)


def train(args: Args) -> TrainState:
    env, params = gym_typemating.jax.make("TypeMatingSuite-v1", reward="loss")
    reset, step = jax.vmap(env.reset, (0, None)), jax.vmap(env.step, (0, 0, 0, None))
    action_mask = jax.vmap(env.action_mask, (0, None))
    network = ActorCritic(args.hidden)
    iterations = max(1, args.total_steps // (args.num_envs * args.rollout_steps))

    def collect(weights: Any, envs: tuple, key: jax.Array) -> tuple[tuple, Transition]:
        def one_step(envs: tuple, key: jax.Array) -> tuple[tuple, tuple]:
            observation, state = envs
            action_key, step_key = jax.random.split(key)
            mask = action_mask(state, params)
            log_probabilities, value = network.apply(weights, observation, mask)
            action = jax.random.categorical(action_key, log_probabilities)
            step_keys = jax.random.split(step_key, args.num_envs)
            following, state, reward, _, truncated, info = step(step_keys, state, action, params)
            # The task never terminates, so the value of the state before any reset always counts.
            final = info["final_observation"], info["final_action_mask"]
            _, next_value = network.apply(weights, *final)
            chosen = log_probabilities[jnp.arange(args.num_envs), action]
            row = observation, mask, action, chosen, value, reward, next_value, truncated
            return (following, state), Transition(*row)

        return jax.lax.scan(one_step, envs, jax.random.split(key, args.rollout_steps))

    def estimate_advantages(rollout: Transition) -> jax.Array:
        # Centring the rewards changes no policy's rank, and keeps the values small.
        rewards = rollout.reward - rollout.reward.mean()
        errors = rewards + args.gamma * rollout.next_value - rollout.value

        def backwards(later: jax.Array, row: tuple) -> tuple[jax.Array, jax.Array]:
            error, truncated = row
            advantage = error + args.gamma * args.gae_lambda * jnp.where(truncated, 0, later)
            return advantage, advantage

        last = jnp.zeros(args.num_envs)
        return jax.lax.scan(backwards, last, (errors, rollout.truncated), reverse=True)[1]

    def ppo_loss(weights: Any, batch: Transition, advantages: jax.Array) -> jax.Array:
        log_probabilities, value = network.apply(weights, batch.observation, batch.mask)
        value_loss = optax.huber_loss(value, batch.value + advantages).mean()
        advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
        chosen = log_probabilities[jnp.arange(len(value)), batch.action]
        ratio = jnp.exp(chosen - batch.log_probability)
        clipped = jnp.clip(ratio, 1 - args.clip, 1 + args.clip)
        policy_loss = -jnp.minimum(ratio * advantages, clipped * advantages).mean()
        entropy = -(jnp.exp(log_probabilities) * log_probabilities).sum(axis=1).mean()
        return policy_loss + args.value_weight * value_loss - args.entropy_weight * entropy

    def update(agent: TrainState, minibatch: tuple) -> tuple[TrainState, None]:
        return agent.apply_gradients(grads=jax.grad(ppo_loss)(agent.params, *minibatch)), None

    def iterate(carry: tuple, key: jax.Array) -> tuple[tuple, None]:
        agent, envs = carry
        collect_key, shuffle_key = jax.random.split(key)
        envs, rollout = collect(agent.params, envs, collect_key)
        order = jax.random.permutation(shuffle_key, rollout.reward.size)
        minibatches = jax.tree.map(
            lambda part: jax.lax.collapse(part, 0, 2)[order.reshape(args.minibatches, -1)],
            (rollout, estimate_advantages(rollout)),
        )
        agent, _ = jax.lax.scan(update, agent, minibatches)
        return (agent, envs), None

    @jax.jit
    def run(key: jax.Array) -> TrainState:
        reset_key, weights_key, train_key = jax.random.split(key, 3)
        observation, state = reset(jax.random.split(reset_key, args.num_envs), params)
        weights = network.init(weights_key, observation, action_mask(state, params))
        schedule = optax.linear_schedule(args.learning_rate, 0, iterations * args.minibatches)
        optimizer = optax.chain(optax.clip_by_global_norm(1.0), optax.adam(schedule))
        agent = TrainState.create(apply_fn=network.apply, params=weights, tx=optimizer)
        keys = jax.random.split(train_key, iterations)
        (agent, _), _ = jax.lax.scan(iterate, (agent, (observation, state)), keys)
        return agent

    return run(jax.random.key(args.seed))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for name, default in asdict(Args()).items():
        parser.add_argument("--" + name.replace("_", "-"), type=type(default), default=default)
    args = Args(**vars(parser.parse_args()))
    problems = suite(args.test_suite)[: args.test_problems]
    agent = train(args)

    @jax.jit
    def policy(observations: Observation, action_masks: jax.Array) -> jax.Array:
        # Training seldom meets a large stock, and there the likeliest action may be to wait for
        # ever. So the scored policy always mates above max_pairs. The optimum has no such limit.
        pairs = nn.relu(observations["stock"]).sum(axis=1)
        masks = action_masks.at[:, 0].set(pairs <= args.max_pairs)
        return agent.apply_fn(agent.params, observations, masks)[0].argmax(axis=1)

    print(evaluate_suite(policy, args.test_suite, problems=problems, batched=True))


if __name__ == "__main__":
    main()
