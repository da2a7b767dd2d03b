import numpy as np
import pytest

from gym_typemating import agents, load_problem, suite
from gym_typemating.agents.stored.networks import as_policy
from gym_typemating.agents.training import problems
from gym_typemating.agents.training.models import export, make_model
from gym_typemating.agents.training.recipes import recipe_for
from gym_typemating.envs.suite_observations import observe
from gym_typemating.model.masks import legal_actions

TRAIN = suite("mixed4-train")


@pytest.fixture(autouse=True)
def short_curves(monkeypatch):
    monkeypatch.setattr(problems, "MONITORED_PROBLEMS", 1)


def interrupt(done, total):
    if done > 0.7 * total:
        raise KeyboardInterrupt


@pytest.mark.parametrize("algorithm", ["dqn", "ppo"])
@pytest.mark.usefixtures("brief_curves")
def test_a_resumed_run_on_a_suite_ends_exactly_like_an_unbroken_one(tmp_path, algorithm):
    options = {"steps": 4096, "num_problems": 10, "plot": False}
    whole = agents.train(algorithm, "mixed4-train", tmp_path / "whole", **options)
    with pytest.raises(KeyboardInterrupt):
        agents.train(algorithm, "mixed4-train", tmp_path / "cut", progress=interrupt, **options)
    with pytest.raises(ValueError, match="unfinished run with another suite"):
        agents.train(algorithm, TRAIN, tmp_path / "cut", **options | {"num_problems": 11})
    agents.train(algorithm, TRAIN, tmp_path / "cut", **options)
    assert len({path.read_bytes() for path in tmp_path.glob("*/agent.safetensors")}) == 1
    assert whole.agent("display16").command == (
        f"typemating train {algorithm} mixed4-train --num-problems 10 --recipe general --seed 0 "
        "--steps 4096"
    )
    with pytest.raises(ValueError, match="say which problem"):
        agents.load(tmp_path / "whole")


def test_the_general_recipe_on_one_problem_plays_others_too(tmp_path):
    run = agents.train("dqn", "case11", tmp_path, recipe="general", steps=1, plot=False)
    assert run.agent.problem == load_problem("case11")
    assert agents.load(tmp_path, "display16").problem.types == 16


@pytest.mark.parametrize("algorithm", ["dqn", "ppo"])
def test_an_mlp_for_a_suite_acts_without_torch_as_it_does_in_sb3(algorithm):
    model = make_model(recipe_for(algorithm, "mlp", TRAIN[0]), TRAIN, seed=0)
    draws = np.random.default_rng(0).multinomial(20, [0.25] * 4, (2, 200))
    stocks, problem = (draws[0] - draws[1]).astype(np.int32), TRAIN[5]
    masks = {"action_masks": legal_actions(stocks, 100)} if algorithm == "ppo" else {}
    expected = model.predict(observe(problem, stocks), deterministic=True, **masks)[0]
    policy = as_policy(problem, *export(model), 100, from_suite=True)
    assert policy.actions(stocks).tolist() == expected.tolist()


def test_an_mlp_trained_on_a_suite_takes_only_its_number_of_types(tmp_path):
    agents.train("dqn", TRAIN, tmp_path, recipe="mlp", steps=4, plot=False)
    assert agents.load(tmp_path, "case11").knows == "model"
    with pytest.raises(ValueError, match="trained on problems of 4 types"):
        agents.load(tmp_path, "display16")


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        *[(name, {}, "held out") for name in ("mixed4-test", "mixed4-validation", "mixed6-test")],
        (suite("mixed4-skew")[3:9], {}, "held out"),
        ("plant", {}, "plant"),
        ("timed2", {"recipe": "general"}, "paper's model"),
        ("mixed4-train", {"recipe": "tuned"}, "general, mlp or mlp-tuned"),
        ("mixed4-train", {"holding_cost": 0.1}, "holding_cost"),
        ("mixed4-train", {"num_problems": 0}, "num_problems"),
        ("case11", {"num_problems": 3}, "needs a suite"),
    ],
)
def test_what_cannot_be_trained_on_is_refused_before_anything_is_written(
    tmp_path, source, options, message
):
    with pytest.raises(ValueError, match=message):
        agents.train("dqn", source, tmp_path / "run", **options)
    assert not (tmp_path / "run").exists()
