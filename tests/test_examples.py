import re
import runpy
import sys

import pytest
from support import ROOT


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:max_inventory")
def test_the_single_file_dqn_beats_h2_only_if_it_learns(monkeypatch, capsys):
    def gain(*flags):
        monkeypatch.setattr(sys, "argv", ["dqn.py", *flags])
        runpy.run_path(str(ROOT / "examples" / "dqn.py"), run_name="__main__")
        return float(re.match(r"gain (\S+)", capsys.readouterr().out)[1])

    assert gain("--total-steps=600000") > 8.7 > gain("--total-steps=5000", "--learning-rate=0")


def test_the_suite_example_trains_and_prints_a_small_test_gap(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["suite.py", "--steps=100000", "--test-problems=3"])
    runpy.run_path(str(ROOT / "examples" / "suite.py"), run_name="__main__")
    assert float(re.match(r"mean (\S+)", capsys.readouterr().out)[1]) < 2
