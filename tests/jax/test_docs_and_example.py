import re
import runpy
import sys

import pytest
from support import ROOT

pytest.importorskip("gymnax")


def test_the_snippet_of_the_docs_prints_the_gain_of_a_random_policy(capsys):
    page = (ROOT / "docs" / "jax.md").read_text("utf-8")
    (snippet,) = re.findall(r"^```\w*\n(.*?)^```", page, re.MULTILINE | re.DOTALL)
    exec(snippet, {})
    assert 7 < float(capsys.readouterr().out) < 9


@pytest.mark.slow
def test_the_single_file_ppo_learns(monkeypatch, capsys):
    flags = ["--total-steps=2000000", "--test-problems=3"]
    monkeypatch.setattr(sys, "argv", ["ppo_jax.py", *flags])
    runpy.run_path(str(ROOT / "examples" / "ppo_jax.py"), run_name="__main__")
    printed = capsys.readouterr().out
    assert "(3 exact)" in printed and float(re.search(r"mean ([\d.]+)", printed)[1]) < 5
