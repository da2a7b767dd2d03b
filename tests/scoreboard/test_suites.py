import gymnasium as gym
import pytest
from support import cli, cli_json

from gym_typemating import agents, evaluate, evaluate_suite
from gym_typemating.baselines import H1, H2
from gym_typemating.model.suites import suite

pytestmark = pytest.mark.filterwarnings("ignore::gym_typemating.LimitWarning")

FEW = suite("mixed4-validation")[:2]
OWN = """
class Level:
    def __init__(self, seed):
        self.level = seed

    def predict(self, observation):
        stock = observation["stock"]
        return 1 + 4 * stock.argmax() + stock.argmin() if stock.max() > self.level else 0
"""


def gains(result):
    return [each.gain for each in result.evaluations]


def test_a_name_a_title_and_a_class_give_the_same_result():
    by_class = evaluate_suite(H2, FEW)
    assert evaluate_suite("h2", FEW) == evaluate_suite("H2", FEW) == by_class
    assert by_class.evaluations[1] == evaluate(H2(FEW[1]), FEW[1])


def test_a_name_takes_the_environments_limit_and_keeps_its_own_rule():
    env = gym.make("TypeMatingSuite-v0", max_inventory=6)
    result = evaluate_suite("h1", env, FEW).evaluations[0]
    assert result == evaluate(H1(FEW[0], max_inventory=6), FEW[0], max_inventory=6)
    assert result.matings == "any"


def test_a_class_that_takes_no_problem_observes_it(tmp_path):
    (tmp_path / "own.py").write_text(OWN)
    namespace = {}
    exec(OWN, namespace)
    expected = gains(evaluate_suite(namespace["Level"](2), FEW, periods=640))
    for policy in (f"{tmp_path}/own.py:Level", namespace["Level"]):
        assert gains(evaluate_suite(policy, FEW, seed=2, periods=640)) == expected


def test_an_sb3_file_scores_as_its_model_does(tmp_path):
    from sb3_contrib import MaskablePPO

    env = agents.TypeMatingVecEnv("mixed4-train", 2, max_inventory=3)
    model = MaskablePPO("MultiInputPolicy", env, seed=0, policy_kwargs={"net_arch": [8]})
    model.save(tmp_path / "model.zip")
    options = {"max_inventory": 3, "periods": 640}
    expected = gains(evaluate_suite(model, env, FEW, **options))
    with pytest.warns(UserWarning, match="wrappers"):
        assert gains(evaluate_suite(tmp_path / "model.zip", FEW, **options)) == expected


@pytest.mark.parametrize(
    ("policy", "name", "cause"),
    [
        ("h3", "mixed4-test", "unknown policy 'h3'"),
        ("h2", "mixed4-train", "unlimited"),
        ("h2", "plant", "h2 cannot be scored on squared4"),
        ("dqn", "mixed4-test", "no weights"),
    ],
)
def test_a_bad_name_is_refused(policy, name, cause):
    with pytest.raises(ValueError, match=cause):
        evaluate_suite(policy, name)


def test_a_mixed_suite_says_only_in_json_which_policies_it_leaves_out():
    assert "Left out" not in cli("compare", "mixed4-test").stdout
    assert {"random", "dqn"} < cli_json("compare", "mixed4-test")["left_out"].keys()
