import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from safetensors import safe_open
from safetensors.numpy import load_file, save_file
from support import PAPER, ROOT, run_python

from gym_typemating import Problem, agents, evaluate, load_problem, problem_names
from gym_typemating.agents.registry import LEARNERS, SHIPPED
from gym_typemating.agents.stored.networks import as_policy
from gym_typemating.agents.training.models import export, make_model
from gym_typemating.agents.training.recipes import recipe_for
from gym_typemating.baselines import H2

WEIGHTS = ROOT / "agents" / "stored" / "weights"
SAMPLE = WEIGHTS / "dqn-case11.safetensors"


@pytest.mark.slow
@pytest.mark.parametrize(("algorithm", "mean", "worst"), [("dqn", 0.15, 0.5), ("ppo", 0.4, 0.5)])
def test_the_shipped_agents_are_near_optimal_on_the_36_cases(algorithm, mean, worst):
    gaps = [evaluate(agents.load(algorithm, name), name).percent_below_optimal for name in PAPER]
    assert np.mean(gaps) <= mean and max(gaps) <= worst


@pytest.mark.filterwarnings("ignore:max_inventory")
@pytest.mark.parametrize(
    ("learner", "name"),
    [(learner, name) for name in ("case2", "case11") for learner in SHIPPED]
    + [(learner, "display16") for learner in ("dqn", "ppo", "dqn-plain")],
)
def test_the_shipped_agents_beat_h2_and_their_untrained_selves(learner, name):
    problem = load_problem(name)
    row = LEARNERS[learner]
    model = make_model(recipe_for(row.algorithm, row.recipe, problem), problem, 0)
    policies = agents.load(learner, name), H2(name), as_policy(problem, *export(model), 100)
    # All three meet the same arrivals.
    ours, *others = (evaluate(policy, name, periods=200_000) for policy in policies)
    assert all(ours.gain > other.gain + 0.005 for other in others)
    assert ours.gain >= 26.0 or (learner, name) != ("dqn", "display16")
    assert ours.knows == {"plain": "nothing", "tuned": "values", "general": "model"}[row.recipe]


def test_a_plain_agent_loads_and_acts_without_torch(tmp_path):
    code = """
        import sys
        from gym_typemating import agents
        agent = agents.load("ppo-plain", "case11")
        print(agent.name, agent.predict([30, 0, 0, -30])[0], "torch" in sys.modules)
    """
    assert run_python(code, tmp_path).split() == ["ppo-plain", "4", "False"]


def test_the_weights_are_small_and_say_what_made_them():
    assert sum(path.stat().st_size for path in WEIGHTS.iterdir()) < 5e6
    for name in problem_names()[:37]:
        assert agents.load("dqn", name).command.startswith(f"typemating train dqn {name} --")


def test_an_agent_file_can_be_run_with_numpy_alone():
    weights, values = load_file(SAMPLE), load_problem("case11").values

    def price(stock):
        x = np.concatenate([np.maximum(stock, 0), np.maximum(-stock, 0)])
        ridges = weights["outer"] @ np.hypot(1, x @ weights["inner"] + weights["bias"])
        return x @ weights["quadratic"] @ x + weights["linear"] @ x + ridges

    def act(stock):
        costs, eye = {0: price(stock)}, np.eye(4)
        for t, u in np.argwhere(np.outer(stock > 0, stock < 0)):
            loss = (values[t, t] + values[u, u]) / 2 - values[t, u]
            costs[1 + 4 * t + u] = loss + price(stock - eye[t] + eye[u])
        return min(costs, key=costs.get)

    plain = evaluate(act, "case11", periods=64, warmup=200)
    assert plain.gain == pytest.approx(evaluate(agents.load(SAMPLE), "case11").gain, abs=1e-6)


def test_an_agent_is_found_by_the_problems_numbers_and_not_its_name():
    renamed = Problem(**{**load_problem("case11").to_dict(), "name": "case1"})
    assert "case11" in agents.load("dqn", renamed).command
    assert "case12" in agents.load("dqn", load_problem("case11", 0.1)).command


def test_a_missing_or_mismatched_agent_gives_the_command_to_train_one():
    with pytest.raises(ValueError, match="typemating train ppo case11 --holding-cost 0.3 --out"):
        agents.load("ppo", load_problem("case11", 0.3))
    with pytest.raises(ValueError, match="trained on .*case11.*typemating train dqn case2 --out"):
        agents.load(SAMPLE, "case2")
    with pytest.raises(ValueError, match="typemating train dqn case1 --recipe plain --out"):
        agents.load("dqn-plain", "case1")
    with pytest.raises(ValueError, match="'sac'"):
        agents.load("sac", "case2")


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_damaged_files_get_a_clear_error_and_run_no_code(tmp_path):
    whole, path = SAMPLE.read_bytes(), tmp_path / "agent.safetensors"
    flipped = whole[:-5] + bytes([whole[-5] ^ 1]) + whole[-4:]
    for content in (b"", whole[:100], whole[:-1], flipped, pickle.dumps(Trap(tmp_path / "ran"))):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="agent.safetensors is damaged"):
            agents.load(tmp_path)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "newer.*upgrade"),
        ({"format": "other"}, "not a typemating agent"),
        ({"network": "transformer"}, "unknown"),
        ({"problem": "/some/file.toml"}, "'problem'"),
        ({"problem": load_problem("display16").to_dict()}, "do not fit"),
    ],
)
def test_a_description_that_cannot_be_right_is_refused(tmp_path, change, message):
    with safe_open(SAMPLE, "numpy") as file:
        document = json.loads(file.metadata()["typemating"]) | change
    save_file(load_file(SAMPLE), tmp_path / "a", {"typemating": json.dumps(document)})
    with pytest.raises(ValueError, match=message):
        agents.load(tmp_path / "a")


@pytest.mark.parametrize("name", ["squared4", "window4", "timed2"])
def test_the_shipped_dqn_is_near_optimal_on_the_small_plants(name):
    assert 0 <= evaluate(agents.load("dqn", name), name).percent_below_optimal < 0.5
