import sys

import minari
import numpy as np
import pytest
from support import cli, cli_json

from gym_typemating import (
    Problem,
    collect,
    exact_values,
    load_problem,
    optimal_values,
    save_problem,
)
from gym_typemating.baselines import EpsilonGreedy

NAME = "typemating/mine-v0"
PLANT = Problem([[9, 5]], [1], [0.5, 0.5], 0.2, rates=[0.6, 0.5], buffers=[2, 3])
OWN = Problem([[10, 6], [4, 9]], [0.5, 0.5], [0.5, 0.5], 0.5)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "datasets"))
    monkeypatch.chdir(tmp_path)
    save_problem(OWN, "own.toml")
    return tmp_path / "datasets" / NAME


@pytest.mark.parametrize("problem", [OWN, PLANT], ids=["paper", "plant"])
def test_the_dataset_holds_the_arrays_the_environment_and_the_exact_gains(problem, tmp_path):
    save_problem(problem, "line.toml")
    flags = "--policy", "optimal", "--epsilon", 0.2, "--seed", 3, "--max-episode-steps", 100
    printed = cli_json("dataset", "line.toml", "--id", NAME, "--steps", 250, *flags)
    (tmp_path / "line.toml").unlink()

    dataset, policy = minari.load_dataset(NAME), EpsilonGreedy("optimal", 0.2)
    data, episodes = collect(policy, problem, 250, seed=3, max_episode_steps=100), list(dataset)
    assert [len(episode) for episode in episodes] == [100, 100, 50] and printed["episodes"] == 3
    for key, read in {
        "observations": lambda episode: episode.observations[:-1],
        "next_observations": lambda episode: episode.observations[1:],
        "actions": lambda episode: episode.actions,
        "rewards": lambda episode: episode.rewards,
        "terminals": lambda episode: episode.terminations,
        "timeouts": lambda episode: episode.truncations,
        "action_masks": lambda episode: episode.infos["action_mask"][:-1],
        "action_probabilities": lambda episode: episode.infos["action_probability"][:-1],
    }.items():
        np.testing.assert_array_equal(np.concatenate([*map(read, episodes)]), data[key], key)

    env, metadata = dataset.recover_environment(), dataset.storage.metadata
    assert env.unwrapped.problem.fingerprint == load_problem(problem).fingerprint
    assert env.spec.max_episode_steps == 100
    assert all(map(env.observation_space.contains, episodes[0].observations))
    assert metadata["behaviour_gain"] == pytest.approx(exact_values(policy, env).profit)
    assert metadata["optimal_gain"] == pytest.approx(optimal_values(env).profit, abs=1e-5)
    assert metadata["evaluation"]["method"] == "exact"


def test_the_environment_has_the_rules_that_the_policy_played_under():
    flags = "--matings", "any", "--max-inventory", 3, "--holding-cost", 0.25
    cli_json("dataset", "own.toml", "--policy", "h2", "--id", NAME, "--steps", 9, *flags)
    env = minari.load_dataset(NAME).recover_environment().unwrapped
    assert (env.matings, env.max_inventory, env.problem.holding_cost) == ("any", 3, 0.25)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--id", "mine"], "--id must be"),
        (["--id", "../mine-v0"], "--id must be"),
        (["--epsilon", 2], "epsilon must be"),
        (["--steps", 0], "steps must be"),
        (["--policy", "h3"], "unknown policy"),
    ],
)
def test_bad_input_writes_nothing(flags, message, folder):
    result = cli("dataset", "own.toml", "--policy", "h2", "--id", NAME, *flags)
    assert result.exit_code == 2 and message in result.stderr and not folder.exists()


def test_a_dataset_is_never_replaced():
    arguments = "dataset", "own.toml", "--policy", "h2", "--id", NAME, "--steps"
    assert "get_minari" in cli(*arguments, 1001).stdout
    result = cli(*arguments, 5)
    assert result.exit_code == 2 and f"minari delete {NAME}" in result.stderr
    assert minari.load_dataset(NAME).total_steps == 1001


def test_a_failed_write_leaves_no_dataset(folder, monkeypatch):
    def fail(*_, **__):
        raise OSError("no space left")

    monkeypatch.setattr("minari.dataset._storages.hdf5_storage._add_episode_to_group", fail)
    result = cli("dataset", "own.toml", "--policy", "h2", "--id", NAME, "--steps", 5)
    assert result.exit_code == 2 and "no space left" in result.stderr and not folder.exists()


def test_without_minari_the_package_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "minari", None)
    result = cli("dataset", "own.toml", "--policy", "h2", "--id", NAME)
    assert result.exit_code == 2 and "minari[hdf5]" in result.stderr
