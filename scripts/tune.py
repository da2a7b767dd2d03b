"""Search a learner's settings for one budget of steps, with Optuna, on validation problems alone.

    python scripts/tune.py LEARNER STEPS >> scripts/tune.jsonl

STEPS is 1000, 10000 or 100000 for one problem, or 2000000 for ppo-mlp-tuned on the training suite.
The objective is the mean optimality gap. On one problem, each of 16 trials trains from nothing on
five validation problems, unless it is pruned, and the best two go on to five more. On the suite,
each of 6 trials trains once and is scored on 20 validation problems.

It prints one line of JSON with every trial. The best trial's table belongs in recipes.toml. A
search takes up to seven minutes of one core: the ranges leave out settings that would cost more.
"""

import argparse
import json
from statistics import fmean
from typing import Any

import optuna
import torch

from gym_typemating import suite
from gym_typemating.agents.registry import LEARNERS
from gym_typemating.agents.stored.networks import as_policy
from gym_typemating.agents.training.models import export, make_model
from gym_typemating.agents.training.recipes import Recipe
from gym_typemating.evaluation.measure import measure
from gym_typemating.evaluation.references import reference_for
from gym_typemating.model.options import MAX_INVENTORY

VALIDATION = suite("mixed4-validation")
SUITE_STEPS = 2_000_000
# For each budget, the choices of how many times DQN, and PPO, stop collecting to learn.
DQN_ROUNDS = {1000: [100, 200], 10_000: [250, 500], 100_000: [500, 1000]}
PPO_ROUNDS = {1000: [10, 20], 10_000: [20, 50], 100_000: [50, 100], SUITE_STEPS: [125, 250]}
# The first trial of every search takes these values, for the parameters that it has.
GUESS = {"learning_rate": 0.005, "horizon": 40, "rewards": "centred", "episode_steps": 200}
GUESS |= {"width": 64, "epsilon": 0.1, "target_rounds": 5, "gradient_steps": 1, "batch_size": 256}
GUESS |= {"observations": True, "n_epochs": 4, "gae_lambda": 0.5, "ent_coef": 0.02}
GUESS |= {"plain_rate": 0.03, "offset_pace": 0.01, "scale": 4, "plain_epsilon": 0.03, "decay": 2}
GUESS |= {"plain_batch": 2048, "temperature": 0.05, "cooling": 5, "actor_pace": 0.3}

Table = dict[str, Any]


def mlp(trial: optuna.Trial, steps: int, algorithm: str) -> Table:
    """Suggest the settings of SB3's DQN or MaskablePPO, with two hidden layers."""
    rewards = trial.suggest_categorical("rewards", ["raw", "scaled", "centred"])
    model: Table = {"gamma": 1 - 1 / trial.suggest_int("horizon", 10, 200, log=True)}
    model["episode_steps"] = trial.suggest_categorical("episode_steps", [50, 200, 1000])
    model["normalise"] = normalise = {"rewards": rewards}
    if algorithm == "dqn":
        n_envs = steps // trial.suggest_categorical("rounds", DQN_ROUNDS[steps])
        model |= replay(steps, n_envs, trial.suggest_float("epsilon", 0.01, 0.3, log=True))
        model["batch_size"] = trial.suggest_categorical("batch_size", [128, 256, 512])
        model["gradient_steps"] = trial.suggest_int("gradient_steps", 1, 2)
        model["target_update_interval"] *= trial.suggest_int("target_rounds", 1, 20, log=True)
    else:
        rollout = steps // trial.suggest_categorical("rounds", PPO_ROUNDS[steps])
        n_envs = rollout // 10
        normalise["observations"] = trial.suggest_categorical("observations", [False, True])
        model |= {"n_steps": 10, "batch_size": min(rollout // 2, 2000)}
        model["n_epochs"] = trial.suggest_int("n_epochs", 2, 4 if steps == SUITE_STEPS else 8)
        model["gae_lambda"] = trial.suggest_float("gae_lambda", 0.0, 0.95)
        model["ent_coef"] = trial.suggest_float("ent_coef", 0.002, 0.2, log=True)
    width = trial.suggest_categorical("width", [32, 64])
    policy = {"net_arch": [width, width], "optimizer_kwargs": {"fused": True, "eps": 1e-5}}
    rate = trial.suggest_float("learning_rate", 0.001, 0.03, log=True)
    return {"n_envs": n_envs, "learning_rate": rate, "policy": policy, "model": model}


def plain(trial: optuna.Trial, steps: int, algorithm: str) -> Table:
    """Suggest the settings of plain DQN or plain PPO."""
    policy: Table = {"offset_pace": trial.suggest_float("offset_pace", 0.001, 0.1, log=True)}
    policy["scale"] = trial.suggest_float("scale", 2, 10, log=True)
    model: Table = {"decay": trial.suggest_int("decay", 1, 2)}
    # With very little data, an undiscounted learner often hoards stock.
    if steps <= 10_000:
        model["gamma"] = 1 - 1 / trial.suggest_int("horizon", 5, 200, log=True)
    n_envs = steps // DQN_ROUNDS[steps][-1]
    if algorithm == "dqn":
        model |= replay(steps, n_envs, trial.suggest_float("plain_epsilon", 0.005, 0.2, log=True))
        model["batch_size"] = trial.suggest_categorical("plain_batch", [1024, 2048, 4096])
    else:
        n_envs *= 2
        model |= {"n_steps": 2, "batch_size": 2 * n_envs}
        model["n_epochs"] = trial.suggest_int("n_epochs", 1, 4)
        model["gae_lambda"] = trial.suggest_float("gae_lambda", 0.0, 0.95)
        first = trial.suggest_float("temperature", 0.01, 0.3, log=True)
        policy["temperatures"] = [first, first / trial.suggest_int("cooling", 1, 10, log=True)]
        policy["actor_pace"] = trial.suggest_float("actor_pace", 0.03, 1, log=True)
    rate = trial.suggest_float("plain_rate", 0.005, 0.1, log=True)
    return {"n_envs": n_envs, "learning_rate": rate, "policy": policy, "model": model}


def replay(steps: int, n_envs: int, epsilon: float) -> Table:
    """Return the settings of a DQN that keeps every transition and learns at each vector step."""
    buffer = {"buffer_size": steps, "learning_starts": 2 * n_envs}
    updates = {"train_freq": 1, "target_update_interval": n_envs}
    exploration = {"exploration_initial_eps": 2 * epsilon, "exploration_final_eps": epsilon / 2}
    return buffer | updates | exploration | {"exploration_fraction": 1.0}


def score(recipe: Recipe, index: int) -> float:
    """Train on one validation problem, or on the training suite, and return the gap in percent."""
    on_suite, gaps = recipe.steps == SUITE_STEPS, []
    model = make_model(recipe, suite("mixed4-train") if on_suite else VALIDATION[index], index)
    trained = export(model.learn(recipe.steps, log_interval=None))
    for problem in VALIDATION[:20] if on_suite else [VALIDATION[index]]:
        policy = as_policy(problem, *trained, MAX_INVENTORY, on_suite)
        gain = measure(policy, problem, max_states=25_000, periods=64_000, warmup=500).gain
        optimum = reference_for(problem, "one", MAX_INVENTORY).gain
        gaps.append(100 * (optimum - gain) / abs(optimum))
    return fmean(gaps)


def search(name: str, steps: int) -> Table:
    """Run one search, and return its trials and the best one's settings."""
    learner, on_suite = LEARNERS[name], steps == SUITE_STEPS
    suggest = plain if learner.recipe == "plain" else mlp
    trials: list[Table] = []

    def add_gap(record: Table) -> float:
        recipe = Recipe(learner.algorithm, learner.recipe, steps, **record["table"])
        record["gaps"].append(round(score(recipe, len(record["gaps"])), 3))
        return record["gaps"][-1]

    def objective(trial: optuna.Trial) -> float:
        # Three digits, so that recipes.toml holds exactly what was tried.
        text = json.dumps(suggest(trial, steps, learner.algorithm))
        table = json.loads(text, parse_float=lambda number: float(f"{float(number):.3g}"))
        trials.append(record := {"table": table, "gaps": []})
        for index in range(1 if on_suite else 5):
            trial.report(add_gap(record), index)
            if trial.should_prune():
                raise optuna.TrialPruned
        return fmean(record["gaps"])

    study = optuna.create_study(
        sampler=optuna.samplers.TPESampler(n_startup_trials=3, multivariate=True, seed=0),
        pruner=optuna.pruners.WilcoxonPruner(p_threshold=0.3),
    )
    study.enqueue_trial(GUESS)
    study.optimize(objective, 6 if on_suite else 16)
    finalists = sorted(trials, key=lambda each: (-len(each["gaps"]), fmean(each["gaps"])))[:2]
    for record in finalists:
        while not on_suite and len(record["gaps"]) < 10:
            add_gap(record)
    best = min(finalists, key=lambda each: fmean(each["gaps"]))
    return {"version": 1, "learner": name, "steps": steps, "best": best, "trials": trials}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("learner", choices=[n for n in LEARNERS if n.endswith(("plain", "tuned"))])
    parser.add_argument("steps", type=int, choices=PPO_ROUNDS)
    arguments = parser.parse_args()
    if arguments.steps == SUITE_STEPS and arguments.learner != "ppo-mlp-tuned":
        parser.error("only ppo-mlp-tuned is tuned on the suite")
    torch.set_num_threads(1)
    print(json.dumps(search(arguments.learner, arguments.steps)))
