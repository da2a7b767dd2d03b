import json
from dataclasses import replace
from pathlib import Path

import pytest
from support import cli, cli_json, run_python

from gym_typemating import agents, evaluate
from gym_typemating.agents.training import learning
from gym_typemating.agents.training.recipes import recipe_for
from gym_typemating.baselines import Optimal
from gym_typemating.utils.storage import claim_folder

QUICK = {"steps": 1, "recipe": "plain", "plot": False}


def interrupt(done, total):
    if done > 0.7 * total:
        raise KeyboardInterrupt


def weights(folder):
    return (folder / "agent.safetensors").read_bytes()


@pytest.mark.parametrize(
    ("algorithm", "recipe", "steps"),
    [
        *[("dqn", "tuned", 160), ("ppo", "tuned", 1024)],
        *[("dqn", "plain", 40), ("ppo", "plain", 100)],
        *[("dqn", "mlp", 500), ("ppo", "mlp", 4096)],
        *[("dqn", "mlp-tuned", 40), ("ppo", "mlp-tuned", 250)],
    ],
)
@pytest.mark.usefixtures("brief_curves")
def test_a_resumed_run_ends_exactly_like_an_unbroken_one(tmp_path, algorithm, recipe, steps):
    options = {"steps": steps, "recipe": recipe, "plot": False}
    whole = agents.train(algorithm, "case11", tmp_path / "whole", **options)
    with pytest.raises(KeyboardInterrupt):
        agents.train(algorithm, "case11", tmp_path / "cut", progress=interrupt, **options)
    with pytest.raises(ValueError, match="interrupted"):
        agents.load(tmp_path / "cut")
    with pytest.raises(ValueError, match="unfinished run with another seed"):
        agents.train(algorithm, "case11", tmp_path / "cut", seed=1, **options)
    seen = []
    resumed = agents.train(
        algorithm, "case11", tmp_path / "cut", progress=lambda done, _: seen.append(done), **options
    )
    assert seen[0] > 0.4 * steps and weights(tmp_path / "cut") == weights(tmp_path / "whole")
    assert [point["gain"] for point in resumed.curve] == [point["gain"] for point in whole.curve]


@pytest.mark.parametrize("algorithm", ["dqn", "ppo"])
def test_the_command_trains_saves_scores_and_protects_its_folder(tmp_path, algorithm):
    command = ["train", algorithm, "case11", "--out", tmp_path, "--steps", 300]
    trained = cli_json(*command, "--tensorboard")
    scored = cli_json("compare", "case11", "--policy", tmp_path)["results"][0]
    assert scored["gain"] == trained["gain"] and scored["masked_rate"] == 0
    settings = json.loads((tmp_path / "settings.json").read_text())
    assert settings["seed"] == 0 and "torch" in settings["versions"] and settings["version"] == 1
    assert (tmp_path / "curve.csv").read_text().startswith("steps,cpu_seconds,gain,half_width\n")
    assert (tmp_path / "curve.png").read_bytes().startswith(b"\x89PNG")
    assert list(tmp_path.glob("tensorboard/events*"))

    before = weights(tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    for extra in ([], ["--overwrite", "--seed", -1]):
        assert cli(*command, *extra).exit_code == 2 and weights(tmp_path) == before
    cli_json(*command, "--overwrite", "--seed", 1)
    assert weights(tmp_path) != before and (tmp_path / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize("name", ["thesis.tex", "settings.json"])
def test_someone_elses_folder_is_left_alone(tmp_path, name):
    (tmp_path / name).write_text("{}")
    with pytest.raises(ValueError, match="settings.json"):
        agents.train("dqn", "case11", tmp_path, overwrite=True)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(name, "{}")]


def test_a_run_resumes_with_the_recipe_that_it_began_with(tmp_path, monkeypatch):
    options = {"steps": 40, "recipe": "plain", "plot": False}
    agents.train("dqn", "case3", tmp_path / "whole", **options)
    with pytest.raises(KeyboardInterrupt):
        agents.train("dqn", "case3", tmp_path / "cut", progress=interrupt, **options)
    with pytest.raises(ValueError, match="another recipe"):
        agents.train("dqn", "case3", tmp_path / "cut", **options | {"steps": 45})
    monkeypatch.setattr(
        "gym_typemating.agents.training.run.recipe_for",
        lambda *arguments: replace(recipe_for(*arguments), n_envs=256),
    )
    agents.train("dqn", "case3", tmp_path / "cut", **options)
    assert weights(tmp_path / "cut") == weights(tmp_path / "whole")


def test_two_runs_cannot_share_a_folder(tmp_path):
    with (
        claim_folder(tmp_path, "settings.json", "training"),
        pytest.raises(ValueError, match="use"),
    ):
        agents.train("dqn", "case11", tmp_path)


def test_a_failed_write_leaves_the_last_checkpoint_whole(tmp_path, monkeypatch):
    with pytest.raises(KeyboardInterrupt):
        agents.train("dqn", "case11", tmp_path, steps=160, progress=interrupt)
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}

    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match="No space"):
        agents.train("dqn", "case11", tmp_path, steps=160)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(("algorithm", "recipe"), [("dqn", "tuned"), ("ppo", "plain")])
@pytest.mark.filterwarnings("ignore::gym_typemating.LimitWarning")
def test_the_settings_reach_training_the_curve_and_the_score_alike(
    tmp_path, monkeypatch, algorithm, recipe
):
    models, make_model = [], learning.make_model

    def keep_model(*arguments, **options):
        models.append(make_model(*arguments, **options))
        return models[0]

    monkeypatch.setattr(learning, "make_model", keep_model)
    command = ["train", algorithm, "case3", "--recipe", recipe, "--out", tmp_path, "--steps", 128]
    result = cli_json(*command, "--matings", "any", "--max-inventory", 2)
    env = models[0].env.vector_env
    assert (env.matings, env.max_inventory) == ("any", 2)
    last_point = (tmp_path / "curve.csv").read_text().splitlines()[-1].split(",")
    live = evaluate(models[0], models[0].env, reference=0)
    assert result["gain"] == pytest.approx(float(last_point[2])) == pytest.approx(live.gain)
    assert result["reference"] == pytest.approx(Optimal("case3", "any", 2).solution.gain)
    assert agents.load(tmp_path).command.endswith("--matings any --max-inventory 2")


def test_a_run_does_not_resume_under_other_settings(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        agents.train("dqn", "case3", tmp_path, max_inventory=3, progress=interrupt, **QUICK)
    with pytest.raises(ValueError, match="another max_inventory"):
        agents.train("dqn", "case3", tmp_path, **QUICK)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.glob("[!.]*")}


@pytest.mark.parametrize("failure", ["full disk", "interrupt"])
@pytest.mark.usefixtures("brief_curves")
def test_a_run_is_replaced_only_by_a_finished_one(tmp_path, monkeypatch, failure):
    agents.train("dqn", "case3", tmp_path, **QUICK)
    before = contents(tmp_path)

    def full(descriptor):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises((OSError, KeyboardInterrupt)):
        if failure == "full disk":
            patch.setattr("os.fsync", full)
        agents.train("dqn", "case3", tmp_path, seed=1, overwrite=True, progress=interrupt, **QUICK)
    assert contents(tmp_path) == before
    assert (
        "--seed 2"
        in agents.train("dqn", "case3", tmp_path, seed=2, overwrite=True, **QUICK).agent.command
    )


def test_a_replacement_that_was_cut_short_while_moving_in_is_completed(tmp_path, monkeypatch):
    agents.train("dqn", "case3", tmp_path, **QUICK)
    move = Path.replace

    def stop_at_the_agent(source, target):
        if target == tmp_path / "agent.safetensors":
            raise KeyboardInterrupt
        return move(source, target)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Path, "replace", stop_at_the_agent)
        agents.train("dqn", "case3", tmp_path, seed=1, overwrite=True, **QUICK)
    with pytest.raises(ValueError, match="finished run"):
        agents.train("dqn", "case3", tmp_path, seed=1, **QUICK)
    assert "--seed 1" in agents.load(tmp_path).command


def test_the_same_command_finishes_a_run_that_lacks_its_score_or_a_whole_agent(tmp_path):
    command = ["train", "dqn", "case3", "--recipe", "plain", "--out", tmp_path, "--steps", 20]
    first, before = cli_json(*command), weights(tmp_path)
    (tmp_path / "result.json").unlink()
    assert cli(*command, "--seed", 1).exit_code == 2
    assert cli_json(*command) == first and (tmp_path / "result.json").exists()
    (tmp_path / "agent.safetensors").write_bytes(before[:100])
    assert cli_json(*command)["gain"] == first["gain"] and weights(tmp_path) == before


def test_a_seed_gives_the_same_result_in_a_new_process_on_one_thread_or_two(tmp_path):
    code = """
        import os, zlib
        from gym_typemating import agents, baselines, evaluate
        for algorithm in ("dqn", "ppo"):
            folder = algorithm + os.environ["OMP_NUM_THREADS"]
            run = agents.train(algorithm, "case11", folder, steps=256, seed=3, plot=False)
            print(zlib.crc32((run.folder / "agent.safetensors").read_bytes()))
        for policy in (baselines.Random, baselines.Lookahead):
            print(repr(evaluate(policy("case11"), "case11", method="simulated", periods=64_000)))
    """
    names = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")
    one, two = (run_python(code, tmp_path, **dict.fromkeys(names, count)) for count in "12")
    assert one == two and len(one.splitlines()) == 4
