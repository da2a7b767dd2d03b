import json
import os
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import PAPER, PROGRAM, cli, run_python, wait_until

from gym_typemating.benchmark import run_benchmark

AGENT = """
import os, random, time

def level(stock):
    return (1 + len(stock) * stock.argmax() + stock.argmin()) * (stock.max() > 2)

def noisy(stock):
    return level(stock * (3 if random.random() < 0.1 else 1))

def fussy(problem):
    if problem.name == "case2":
        raise RuntimeError("not this one")
    if problem.name == "case27":
        os._exit(3)
    return level

def hoarder(stock):
    return 0

def slow(problem):
    if "BUSY_FLAG" in os.environ:
        open(os.environ["BUSY_FLAG"], "w").close()
        time.sleep(200)
    shift = random.random()
    return lambda stock: noisy(stock * (1 + (random.random() < shift)))
"""


@pytest.fixture
def agent(tmp_path):
    (tmp_path / "home").mkdir()
    (tmp_path / "home" / "mine.py").write_text(AGENT)
    return tmp_path / "home" / "mine.py"


def stored(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.glob("results/*.json")}


@pytest.mark.slow
def test_a_users_agent_on_the_36_cases_survives_a_kill_and_becomes_a_latex_table(agent):
    command = [
        *PROGRAM,
        *["benchmark", "paper", "--policy", "mine:level", "--out", "out", "--periods", "640"],
    ]
    out = agent.parent / "out"
    with subprocess.Popen(command, cwd=agent.parent) as first:
        wait_until(lambda: len(stored(out)) >= 20)
        first.kill()
    kept = stored(out)
    assert len(kept) < 144 and cli("report", out).exit_code == 1
    done = subprocess.run([*command, "--json"], cwd=agent.parent, capture_output=True, check=True)
    assert kept.items() <= stored(out).items() and len(stored(out)) == 144
    for cell in json.loads(done.stdout)["results"]:
        if cell["policy"] == "h2":
            assert cell["reference"] == pytest.approx(PAPER[cell["problem"]]["optimal"], abs=0.006)
    table = (out / "report.tex").read_text()
    assert r"problem & H1 & H2 & mine:level & optimum \\" in table
    assert "case11 & 8.687 (3.81) & 8.692 (3.76) &" in table and "9.031 (exact)" in table


def test_failures_are_recorded_and_retried_and_other_settings_are_refused(agent, tmp_path):
    out, options = tmp_path / "out", {"periods": 640, "workers": 1}
    report = run_benchmark(["quick"], [f"{agent}:fussy"], out, **options)
    assert [failure["error"] for failure in report["failures"]] == [
        "RuntimeError: not this one",
        "its process died with exit code 3",
    ]
    assert len(report["runs"]) == 7 and "not this one" in (out / "report.md").read_text()

    before = stored(out)
    with pytest.raises(ValueError, match="periods=640, not 1280"):
        run_benchmark(["quick"], [], out, periods=1280)
    agent.write_text(AGENT.replace("> 2", "> 3"))
    with pytest.raises(ValueError, match="fussy.*has changed"):
        run_benchmark(["quick"], [f"{agent}:fussy"], out, **options)
    assert stored(out) == before

    agent.write_text(AGENT.replace('"case2"', '"none"'))
    report = run_benchmark(["case2"], [f"{agent}:fussy"], out, **options)
    assert not report["failures"] and len(stored(out).items() - before.items()) == 1


@pytest.mark.parametrize("guard", ['__name__ == "__main__"', "True"])
def test_a_script_can_benchmark_a_policy_of_its_own_that_prints(tmp_path, guard):
    code = """
        from gym_typemating.benchmark import run_benchmark

        def policy(stock):
            print("deciding")
            return 1 + 4 * stock.argmax() + stock.argmin()

        if GUARD:
            names = ["__main__:policy", "immediate"]
            runs = run_benchmark(["case3"], names, "out", periods=64, workers=1)["runs"]
            print(*(f"{run['gain']:.6f}" for run in runs[2:]))
    """
    # Two halves of uniform classes are 1.25 classes apart on average, at 2 a class.
    assert run_python(code.replace("GUARD", guard), tmp_path) == "7.500000 7.500000"


@pytest.mark.slow
def test_dask_gives_the_local_results_though_a_worker_is_killed(agent, tmp_path):
    from distributed import LocalCluster

    arguments = ["case2", "case11"], [f"{agent}:slow", "train:dqn"]
    options = {"seeds": 2, "periods": 640, "steps": 64}
    local = run_benchmark(*arguments, tmp_path / "local", workers=1, **options)
    (tmp_path / "elsewhere").mkdir()
    with (
        LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster,
        ThreadPoolExecutor() as threads,
    ):

        def start_worker(**environment):
            flags = ["--nthreads", "1", "--no-nanny", "--no-dashboard", "--host", "127.0.0.1"]
            return subprocess.Popen(
                [sys.executable, "-m", "dask", "worker", cluster.scheduler_address, *flags],
                cwd=tmp_path / "elsewhere",
                env={**os.environ, **environment},
                stderr=subprocess.DEVNULL,
            )

        workers = [start_worker(BUSY_FLAG=str(tmp_path / "busy"))]
        try:
            address, out = cluster.scheduler_address, tmp_path / "remote"
            running = threads.submit(run_benchmark, *arguments, out, scheduler=address, **options)
            wait_until((tmp_path / "busy").exists)
            # From here on the policy exists only in the jobs.
            agent.unlink()
            workers.append(start_worker())
            cluster.wait_for_workers(2, timeout=120)
            workers[0].kill()
            remote = running.result(timeout=300)
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    assert not remote["failures"] and len(remote["runs"]) == 16
    assert remote["summary"] == local["summary"]
    assert [run["gain"] for run in remote["runs"]] == [run["gain"] for run in local["runs"]]
    for path in (tmp_path / "local").glob("training/*/agent.safetensors"):
        assert (out / path.relative_to(tmp_path / "local")).read_bytes() == path.read_bytes()
    assert (out / "curves.png").exists()


def test_an_absent_scheduler_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr("gym_typemating.benchmark.runners._CONNECT_SECONDS", 0.5)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(ConnectionError, match=f"no Dask scheduler answers at {address}"):
            run_benchmark(["quick"], [], tmp_path / "out", scheduler=address)
    assert not (tmp_path / "out").exists()


def test_a_measurements_warning_reaches_the_report(agent, tmp_path):
    options = {"periods": 6400, "warmup": 0, "method": "simulated", "workers": 1}
    report = run_benchmark(["case3"], [f"{agent}:hoarder"], tmp_path / "out", **options)
    assert any("hoarder was still growing" in text for text in report["warnings"])
