import importlib
import re
import sys

import pytest


def test_importing_without_the_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "gymnax", None)
    monkeypatch.delitem(sys.modules, "gym_typemating.jax", raising=False)
    with pytest.raises(ImportError, match=re.escape('pip install ".[jax]"')):
        importlib.import_module("gym_typemating.jax")
