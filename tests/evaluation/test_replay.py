import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment
from support import cli, cli_json, problems

from gym_typemating import Problem, ProblemWarning, baselines, read_arrivals, save_problem
from gym_typemating.evaluation.replay import replay
from gym_typemating.simulation.settings import Settings

PAPER = Problem(
    [[10, 7, 4], [7, 9, 6], [5, 6.5, 8]], [0.3, 0.3, 0.4], [0.4, 0.3, 0.3], 0.2, labels=[*"abc"]
)
WIDE = [[9.1, 7.3, 2.2], [3.7, 8.6, 9.05]], [0.6, 0.4], [0.3, 0.4, 0.3], 0.2
PAIRED, TIMED = Problem(*WIDE), Problem(*WIDE, rates=[0.5, 0.7], buffers=[4, 5])


def runs(problem, periods):
    """Arrivals in runs of three, which no model here foresees."""
    rng = np.random.default_rng(0)
    sides = [rng.integers(-problem.timed, size, periods) for size in problem.values.shape]
    return np.transpose(sides).repeat(3, axis=0)[:periods]


def stepped(policy, problem, arrivals, **options):
    env = gym.make("TypeMating-v1", problem=problem, max_episode_steps=-1, **options)
    stock, _ = env.reset(options={"arrivals": arrivals})
    profit, truncated = 0.0, False
    while not truncated:
        action = policy.predict(stock)[0] if hasattr(policy, "predict") else policy(stock)
        stock, reward, _, truncated, _ = env.step(action)
        profit += reward
    sides = np.split(stock, [problem.offset]) if problem.is_plant else (stock, -stock)
    return pytest.approx(profit), tuple(np.maximum(side, 0).tolist() for side in sides)


@pytest.mark.parametrize(
    ("problem", "matings", "make"),
    [
        (PAPER, "one", baselines.H2),
        (PAPER, "one", baselines.Random),
        (PAPER, "any", lambda p: baselines.H1(p, 3)),
        (PAIRED, "any", lambda p: baselines.Optimal(p, cover=0)),
        (TIMED, "one", baselines.Optimal),
        (TIMED, "any", lambda p: baselines.Batch(p, 2, stop_levels=[3, 3])),
        (TIMED, "one", lambda p: lambda stock: int(stock.sum() * 5) % 28),
    ],
)
def test_a_replay_is_what_stepping_the_environment_gives(problem, matings, make):
    arrivals = runs(problem, 1100)
    found = replay(make(problem), problem, arrivals, Settings(matings, periods=64))
    expected = stepped(make(problem), problem, arrivals, matings=matings)
    assert (found.profit, found.left_over) == expected and found.shuffled is None


@given(problems(), st.sampled_from(["one", "any"]), st.integers(1, 60))
def test_so_it_is_under_a_stock_limit(problem, matings, periods):
    arrivals, options = runs(problem, periods), {"matings": matings, "max_inventory": 2}
    found = replay(lambda stock: 0, problem, arrivals, Settings(periods=64, **options))
    assert (found.profit, found.left_over) == stepped(lambda stock: 0, problem, arrivals, **options)


def test_shuffles_tell_clustered_arrivals_from_independent_ones():
    clustered, policy = runs(PAPER, 3000), baselines.H2(PAPER)
    found = replay(policy, PAPER, clustered, Settings())
    assert found.per_period < found.shuffled - 2 * found.shuffled_range
    assert (clustered == runs(PAPER, 3000)).all()
    rng = np.random.default_rng(1)
    fair = [replay(policy, PAPER, rng.permuted(clustered, axis=0), Settings()) for _ in range(60)]
    errors = [(each.per_period - each.shuffled) / each.shuffled_range for each in fair]
    assert 0.35 < np.std(errors) < 0.65


def test_compare_replays_a_log_by_its_labels(tmp_path):
    arrivals = runs(PAPER, 200)
    save_problem(PAPER, problem := tmp_path / "p.toml")
    rows = [f"{'ABC'[u]};{'abc'[t]}\n" for t, u in arrivals]
    (log := tmp_path / "log.csv").write_text("".join(["shaft;housing\n", *rows]), "utf-16")
    options = ["--arrivals", log, "--columns", "housing,shaft", "--periods", 2000]
    answer = cli_json("compare", problem, "--policy", "h2", "--policy", "batch", *options)
    h2, batch = answer["replay"]["results"]
    assert h2["predicted"] == answer["results"][0]["gain"]
    assert (h2["profit"], tuple(h2["left_over"])) == stepped(baselines.H2(PAPER), PAPER, arrivals)
    level = baselines.Batch(PAPER).level
    profit = -0.4 * (np.arange(200) % level).sum()
    for end in range(level, 200, level):
        values = PAPER.values[np.ix_(*arrivals[end - level : end].T)]
        profit += values[linear_sum_assignment(values, maximize=True)].sum()
    assert batch["profit"] == pytest.approx(profit)
    assert f"{h2['profit']:,.2f}" in cli("compare", problem, "--policy", "h2", *options).stdout


def test_a_log_that_the_problem_does_not_foresee_is_named():
    with pytest.raises(ValueError, match="cell B2: no half came.*typemating create"):
        read_arrivals([["left", "right"], ["a", ""]], PAPER)
    assert read_arrivals([["right", "left"], [2, ""]], TIMED).tolist() == [[-1, 2]]
    lopsided = Problem(**PAPER.to_dict() | {"left": [1, 0, 0]})
    with pytest.warns(ProblemWarning, match="left halves of type 'c', whose probability"):
        read_arrivals([["c", "a"]], lopsided)
