"""Recipes fit the length of the run, and the searched ones are those that the search found."""

import json
import runpy
import tomllib
from dataclasses import replace
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest

from gym_typemating import agents, evaluate, load_problem, suite
from gym_typemating.agents.registry import LEARNERS
from gym_typemating.agents.stored.networks import as_policy
from gym_typemating.agents.training.models import export, make_model
from gym_typemating.agents.training.recipes import Recipe, recipe_for
from gym_typemating.envs.suite_observations import observe
from gym_typemating.model.masks import legal_actions

CASE, TRAIN = load_problem("case11"), suite("mixed4-train")
SCRIPT = Path(__file__).parents[3] / "scripts" / "tune.py"
SEARCHES = [json.loads(line) for line in SCRIPT.with_suffix(".jsonl").read_text().splitlines()]
TABLES = tomllib.loads(files("gym_typemating.agents.training").joinpath("recipes.toml").read_text())


@pytest.mark.parametrize("learner", LEARNERS.values(), ids=LEARNERS)
@pytest.mark.parametrize(("name", "size"), [("case11", "small"), ("display16", "large")])
def test_a_default_or_longer_run_takes_its_table_as_written(learner, name, size):
    tables = TABLES[learner.recipe][learner.algorithm]
    table = tables.get("any") or tables[size]
    written, problem = Recipe(learner.algorithm, learner.recipe, **table), load_problem(name)
    assert recipe_for(learner.algorithm, learner.recipe, problem) == written
    longer = recipe_for(learner.algorithm, learner.recipe, problem, 10**9)
    assert longer == replace(written, steps=10**9)


@pytest.mark.parametrize("name", [name for name, row in LEARNERS.items() if row.recipe != "mlp"])
@pytest.mark.parametrize("problem", ["case11", "display16"])
def test_a_short_run_still_makes_many_updates(name, problem):
    learner = LEARNERS[name]
    recipe = recipe_for(learner.algorithm, learner.recipe, load_problem(problem), 20_000)
    rollout = recipe.n_envs * recipe.model.get("n_steps", recipe.model.get("train_freq"))
    assert recipe.model.get("learning_starts", 0) <= 400 and rollout <= 1000
    assert learner.algorithm == "dqn" or recipe.model["batch_size"] <= rollout


def test_plain_dqn_is_good_after_ten_thousand_steps():
    model = make_model(recipe_for("dqn", "plain", CASE, 10_000), CASE, 0).learn(10_000)
    assert model.num_timesteps == 10_000
    assert evaluate(as_policy(CASE, *export(model), 100), CASE).percent_below_optimal < 2


@pytest.mark.parametrize("on_suite", [False, True])
def test_a_stored_network_includes_the_normalisation_of_its_observations(on_suite):
    recipe = recipe_for("ppo", "mlp-tuned", CASE, 1000)
    normalise = {"normalise": {"rewards": "centred", "observations": True}}
    recipe = replace(recipe, model=recipe.model | normalise)
    model = make_model(recipe, TRAIN if on_suite else CASE, 0).learn(200)
    draws = np.random.default_rng(0).multinomial(8, [0.25] * 4, (2, 200))
    stocks = (draws[0] - draws[1]).astype(np.int32)
    seen = model.env.normalize_obs(observe(CASE, stocks) if on_suite else stocks.astype("float32"))
    expected = model.predict(seen, deterministic=True, action_masks=legal_actions(stocks, 100))[0]
    stored = as_policy(CASE, *export(model), 100, on_suite).actions(stocks)
    assert stored.tolist() == expected.tolist() and len(set(stored)) > 2


def test_centred_rewards_have_mean_0_and_variance_1():
    env = make_model(recipe_for("dqn", "mlp-tuned", CASE), CASE, 0).env
    env.reset()
    scores = np.random.default_rng(0).random((200, env.num_envs, CASE.actions))
    rewards = [env.step((x * env.env_method("action_masks")).argmax(1))[1] for x in scores][100:]
    assert [np.mean(rewards), np.var(rewards)] == pytest.approx([0, 1], abs=0.1)


@pytest.mark.parametrize("search", SEARCHES, ids=lambda each: f"{each['learner']}-{each['steps']}")
def test_a_searched_recipe_is_the_best_trial_of_its_search(search):
    learner, steps = LEARNERS[search["learner"]], search["steps"]
    recipe = recipe_for(learner.algorithm, learner.recipe, CASE, steps, steps > 100_000)
    assert recipe == Recipe(learner.algorithm, learner.recipe, steps, **search["best"]["table"])
    assert search["best"] in search["trials"]
    assert {len(each["trials"]) for each in SEARCHES if each["steps"] == steps} == {
        len(search["trials"])
    }


def test_the_search_chooses_the_least_gap():
    pytest.importorskip("optuna")
    search = runpy.run_path(str(SCRIPT))["search"]
    search.__globals__["score"] = lambda recipe, _: 1000 * recipe.learning_rate
    found = search("dqn-mlp-tuned", 1000)
    rates = [trial["table"]["learning_rate"] for trial in found["trials"]]
    assert found["best"]["table"]["learning_rate"] == min(rates) < max(rates)


def test_an_agent_file_tells_the_tuned_mlp_from_the_default_one(tmp_path):
    agents.train("dqn", "case3", tmp_path, recipe="mlp-tuned", steps=20, plot=False)
    assert "--recipe mlp-tuned" in agents.load(tmp_path).command
    with pytest.raises(ValueError, match="--recipe mlp-tuned"):
        agents.load(tmp_path, "case11")
