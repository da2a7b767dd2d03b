import os
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import typer
from support import ROOT, cli

from gym_typemating.cli import app

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# Like the real sbatch it copies the script, which Dask deletes as soon as it is submitted.
SBATCH = """#!/bin/sh
cp "$1" "job-$$.sh"
bash "job-$$.sh" >/dev/null 2>&1 &
echo "Submitted batch job $!"
"""
SCANCEL = '#!/bin/sh\npkill -P "$1"\nkill "$1"\nexit 0\n'


def snippets(page):
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


def commands(language, code, folder):
    if named := re.match(r"# (\w+\.\w+)\n", code):
        (folder / named[1]).write_text(code, "utf-8")
    elif language == "python":
        (folder / "snippet.py").write_text(code, "utf-8")
        yield ["python", "snippet.py"]
    else:
        assert language == "sh"
        for part in re.split(r"\n|&&", code.strip()):
            words = shlex.split(part, comments=True)
            # Installing and testing are what brought this test here.
            if words[0] not in ("pip", "pytest"):
                yield words


# The JAX page needs an extra of its own, and tests/jax runs it.
WITH_SNIPPETS = [page for page in PAGES if snippets(page) and page.name != "jax.md"]


@pytest.mark.slow
@pytest.mark.full_bound
@pytest.mark.parametrize("page", WITH_SNIPPETS, ids=lambda p: p.name)
def test_every_snippet_runs(page, tmp_path, monkeypatch, in_process):
    """A new process takes seconds to import and load its kernels, so few snippets get one."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "datasets"))
    for name, script in (("sbatch", SBATCH), ("scancel", SCANCEL)):
        (tmp_path / name).write_text(script)
        (tmp_path / name).chmod(0o755)
    folders = [tmp_path, Path(sys.executable).parent, os.environ["PATH"]]
    environment = os.environ | {
        "PATH": os.pathsep.join(map(str, folders)),
        "DASK_JOBQUEUE__SLURM__WORKER_EXTRA_ARGS": "['--host', '127.0.0.1', '--no-dashboard']",
        "DASK_JOBQUEUE__SLURM__SCHEDULER_OPTIONS": str(
            {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        ),
    }
    # d3rlpy pins Gymnasium, so test_d3rlpy.py runs its example, where it is installed.
    for language, code in (each for each in snippets(page) if "import d3rlpy" not in each[1]):
        for words in commands(language, code, tmp_path):
            if page.name == "README.md" or "-m" in words or "SLURMCluster" in code:
                done = subprocess.run(
                    words, env=environment, capture_output=True, text=True, timeout=400
                )
                assert done.returncode == 0, f"{code}\n{done.stdout}{done.stderr}"
            elif words[0] == "typemating":
                result = cli(*words[1:])
                assert result.exit_code == 0, f"{code}\n{result.output}{result.exception!r}"
            else:
                # Our ids are registered here already, but a reader's process needs the import.
                assert "TypeMating" not in code or "gym_typemating" in code
                runpy.run_path(words[1], run_name="__main__")


def test_ci_runs_the_readmes_test_command():
    line = next(line for line in snippets(PAGES[0])[0][1].splitlines() if "pytest" in line)
    install, test = (part.strip() for part in line.split("#")[0].split("&&"))
    script = (ROOT / ".ci" / "run").read_text().replace(" --quiet --no-compile", "")
    assert f"\n{install}\n" in script and f"\n{test}\n" in script


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_long_commands_parse(page):
    text = page.read_text("utf-8")
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text):
        if target.startswith("https://"):
            continue
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
    program = typer.main.get_command(app)
    for name, rest in re.findall(r"`typemating (\w+) ([^`]+)`", text):
        program.commands[name].make_context(name, shlex.split(rest))
