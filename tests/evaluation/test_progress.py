"""Progress of a slow score, from Python."""

import io

import gymnasium as gym
import pytest

from gym_typemating import evaluate
from gym_typemating.baselines import H2
from gym_typemating.utils import progress

pytestmark = pytest.mark.filterwarnings("ignore::gym_typemating.utils.errors.LimitWarning")


def shown_by(score, monkeypatch, terminal=True, quiet_seconds=0):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.setattr(progress, "_QUIET_SECONDS", quiet_seconds)
    monkeypatch.setattr(progress, "_REFRESH_SECONDS", 0)
    score()
    return stream.getvalue()


def through_frames():
    env = gym.wrappers.FrameStackObservation(gym.make("TypeMating4-v1", max_inventory=2), 2)
    evaluate(lambda frames: 0, env, method="simulated", periods=640, warmup=10)


def test_a_slow_score_shows_its_periods_at_a_terminal_and_clears_the_line(monkeypatch):
    *reports, last, after = shown_by(through_frames, monkeypatch).split("\r")
    assert any("960 of about 960 periods" in report for report in reports)
    assert not last.strip() and not after


@pytest.mark.parametrize(
    ("options", "words"),
    [({}, "Markov chain"), ({"method": "simulated", "periods": 6_000_000}, "periods")],
)
def test_our_policies_show_progress_too(options, words, monkeypatch):
    assert words in shown_by(lambda: evaluate(H2("case11"), "case11", **options), monkeypatch)


def test_nothing_is_shown_off_a_terminal_or_for_a_quick_score(monkeypatch):
    assert not shown_by(through_frames, monkeypatch, terminal=False)
    assert not shown_by(through_frames, monkeypatch, quiet_seconds=10**6)
