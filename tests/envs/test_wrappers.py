import gymnasium as gym
import numpy as np
import pytest

from gym_typemating.wrappers import LossReward, MaskInObservation, ScaleObservation


@pytest.mark.parametrize("matings", ["one", "any"])
def test_the_loss_form_differs_from_profit_by_arrivals_and_stock_alone(matings):
    plain = gym.make("TypeMating-v0", problem="case23", matings=matings)
    shaped = LossReward(gym.make("TypeMating-v0", problem="case23", matings=matings))
    problem = plain.unwrapped.problem
    half = np.diag(problem.values) / 2
    plain.action_space.seed(0), shaped.reset(seed=0)
    _, info = plain.reset(seed=0)
    difference = 0.0
    for _ in range(300):
        action = plain.action_space.sample(info["action_mask"])
        stock, profit, *_, info = plain.step(action)
        difference += shaped.step(action)[1] - profit
        if info["arrival"][0] >= 0:
            difference += half[info["arrival"]].sum() - half @ (problem.left + problem.right)
    assert difference == pytest.approx(half @ np.abs(stock))


def test_the_wrappers_stack_and_can_be_made_again_from_the_spec():
    env = MaskInObservation(ScaleObservation(LossReward(gym.make("TypeMating4-v0"), True), 2))
    for each in (env, gym.make(env.spec)):
        observation, info = each.reset(seed=0, options={"stock": [101, -101, 0, 0]})
        assert observation in each.observation_space
        assert observation["observations"].tolist() == [50.5, -50.5, 0, 0]
        assert observation["action_mask"].tolist() == info["action_mask"].tolist()
        assert each.step(2)[1] == pytest.approx(-2 - 0.05 * 200)


def test_misplaced_wrappers_say_so():
    with pytest.raises(TypeError, match="type-mating"):
        LossReward(gym.make("CartPole-v1"))
    with pytest.raises(TypeError, match="before MaskInObservation"):
        ScaleObservation(MaskInObservation(gym.make("TypeMating4-v0")))
