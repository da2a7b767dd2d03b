"""d3rlpy pins Gymnasium, so these tests run only in an environment that has it."""

import re

import numpy as np
import pytest
from support import ROOT, cli_json

from gym_typemating import collect
from gym_typemating.baselines import EpsilonGreedy, solve

d3rlpy = pytest.importorskip("d3rlpy")


def test_d3rlpy_reads_a_dataset_of_one_episode_as_it_was_logged(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    flags = "--policy", "h2", "--epsilon", 0.3, "--max-inventory", 5
    cli_json("dataset", "case11", "--id", "typemating/h2-v0", "--steps", 1000, *flags)
    buffer, env = d3rlpy.datasets.get_minari("typemating/h2-v0")
    data, (episode,) = collect(EpsilonGreedy("h2", 0.3), env, 1000), buffer.episodes
    np.testing.assert_array_equal(episode.observations, data["observations"])
    np.testing.assert_array_equal(episode.actions[:, 0], data["actions"])


@pytest.mark.slow
def test_the_manuals_example_sets_its_estimates_beside_the_exact_values(capsys):
    page = (ROOT / "docs" / "values.md").read_text("utf-8")
    code = re.search(r"```python\n(import d3rlpy.*?)```", page, re.DOTALL)[1]
    exec(code.replace("0.95, 5000", "0.95, 200"), {})
    printed = capsys.readouterr().out
    assert float(re.search(r"gain (\S+),", printed)[1]) <= solve("case11").gain
    errors = re.findall(r"(?:CQL|FQE): bias (\S+), RMS error (\S+)", printed)
    assert len(errors) == 2 and all(abs(float(bias)) <= float(rms) for bias, rms in errors)
