"""The command that writes a policy's steps as a local Minari dataset."""

import re
import shutil
import warnings
from collections.abc import Iterator
from typing import Annotated, Any

import gymnasium
import numpy as np
from typer import Option

from gym_typemating.cli.options import HoldingCost, ProblemName, settings_options
from gym_typemating.cli.output import Result, identity
from gym_typemating.io.loading import load_problem
from gym_typemating.model.stocks import stocks_of
from gym_typemating.simulation.settings import Settings
from gym_typemating.utils.storage import FORMAT_VERSION

_D3RLPY = (
    "d3rlpy 2.8's get_minari pairs actions with the wrong observations after the first episode. "
    "Give it one episode, with --max-episode-steps equal to --steps, or use collect's arrays."
)


def _episodes(data: dict[str, Any], length: int, env: Any) -> Iterator[Any]:
    """Yield Minari's episodes, each of which has one more observation and info than steps."""
    from gym_typemating.model.masks import legal_actions

    for start in range(0, len(data["actions"]), length):
        part = {key: array[start : start + length] for key, array in data.items()}
        shown = np.vstack([part["observations"], part["next_observations"][-1]])
        masks = legal_actions(stocks_of(env.problem, shown), env.max_inventory, env.problem)
        chances = np.append(part["action_probabilities"], np.nan)
        yield {
            "observations": shown,
            "actions": part["actions"],
            "rewards": part["rewards"],
            "terminations": part["terminals"],
            "truncations": part["timeouts"],
            "infos": {"action_mask": masks, "action_probability": chances},
        }


@settings_options("matings", "max_inventory", "seed")
def dataset(
    settings: Settings,
    problem: ProblemName,
    policy: Annotated[str, Option(metavar="NAME", help="The behaviour policy, as for compare.")],
    name: Annotated[str, Option("--id", help="The new dataset's id, such as typemating/h2-v0.")],
    steps: Annotated[int, Option(help="The steps to log.")] = 100_000,
    epsilon: Annotated[float, Option(help="The chance of a uniform legal action.")] = 0.0,
    max_episode_steps: Annotated[int, Option(help="The length of an episode.")] = 1000,
    holding_cost: HoldingCost = None,
) -> Result:
    """Log a policy's steps and its action probabilities, as a local Minari dataset."""
    loaded = load_problem(problem, holding_cost)
    try:
        import h5py  # noqa: F401
        import minari
        from minari.data_collector import EpisodeBuffer
    except ModuleNotFoundError:
        raise ModuleNotFoundError('datasets need Minari: pip install "minari[hdf5]"') from None
    from gym_typemating import baselines, collect, evaluate
    from gym_typemating.scoreboard.sources import reporting_user_errors

    if not re.fullmatch(r"([-\w]{2,}/)*[-\w]+-v\d+", name):
        raise ValueError(f"--id must be a name and a version, as in mine/h2-v0, not {name!r}")
    if (folder := minari.storage.get_dataset_path(name)).exists():
        raise ValueError(f"{folder} exists; give another --id, or run: minari delete {name}")
    options = {key: getattr(settings, key) for key in ("matings", "max_inventory", "seed")}
    behaviour = baselines.EpsilonGreedy(policy, epsilon)
    with reporting_user_errors(policy):
        data = collect(behaviour, loaded, steps, max_episode_steps=max_episode_steps, **options)
        result = evaluate(behaviour, loaded, deterministic=False, quick=True, **options)
    rules: dict[str, Any] = {"matings": result.matings, "max_inventory": settings.max_inventory}
    env = gymnasium.make("TypeMating-v1", max_episode_steps, problem=loaded.to_dict(), **rules)
    facts = {"policy": policy, "epsilon": epsilon, "seed": settings.seed}
    facts |= {"behaviour_gain": result.gain, "evaluation": vars(result)}
    facts["optimal_gain"] = result.reference if result.reference_kind == "exact" else None
    episodes = [EpisodeBuffer(**x) for x in _episodes(data, max_episode_steps, env.unwrapped)]
    description = f"{policy} with epsilon {epsilon:g}: {result}"
    try:
        # Minari warns of each field that only a published dataset needs, such as its author.
        with warnings.catch_warnings(action="ignore"):
            made = minari.create_dataset_from_buffers(
                name, episodes, env, algorithm_name=policy, description=description
            )
        made.storage.update_metadata({"typemating_version": FORMAT_VERSION, **facts})
    except (OSError, KeyboardInterrupt):
        # A part of a dataset would load as if it were whole.
        shutil.rmtree(folder, ignore_errors=True)
        raise
    written = {"id": name, "path": str(folder), "steps": steps, "episodes": len(episodes)}
    lines = [description, f"wrote {steps:,} steps under rule {result.matings} to {folder}"]
    return Result(identity(loaded) | written | facts, lines + [_D3RLPY] * (len(episodes) > 1))
