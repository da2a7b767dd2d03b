import os
import shutil
import subprocess
import sys
import tarfile
import zipfile

import pytest
from support import ROOT, run_python

IGNORED = shutil.ignore_patterns("__pycache__", ".[!c]*", "build", "*.egg-info", "runs", "venv")


def test_importing_loads_nothing_heavy(tmp_path):
    code = """
        import sys, gym_typemating
        gym_typemating.suite("mixed4-test")[0]
        print(sorted({"torch", "jax", "matplotlib", "numba", "scipy"} & set(sys.modules)))
    """
    assert run_python(code, tmp_path) == "[]"


def test_the_program_starts_without_numba(tmp_path):
    code = "import sys, gym_typemating.cli; print('numba' in sys.modules)"
    assert run_python(code, tmp_path) == "False"


def test_plain_python_gives_what_the_compiled_code_gives(tmp_path):
    code = """
        import warnings, gymnasium as gym
        from gym_typemating import agents, baselines, evaluate
        warnings.simplefilter("error", RuntimeWarning)
        for env in (gym.make("TypeMating4-v0"), gym.make_vec("TypeMating16-v0", 2)):
            env.reset(seed=0), env.action_space.seed(0)
            print([env.step(env.action_space.sample()) for _ in range(9)])
        options = {"periods": 64, "warmup": 9, "max_inventory": 2}
        for policy in (
            baselines.Random("case3"),
            baselines.H2("case3"),
            # Rounding decides between the tied actions of a symmetric problem.
            baselines.Optimal("mixed4-test[0]", max_inventory=2),
            agents.load("dqn", "case3"),
        ):
            print(evaluate(policy, "case3", **options))
            print(evaluate(policy, "case3", method="simulated", **options))
    """
    assert run_python(code, tmp_path, NUMBA_DISABLE_JIT="1") == run_python(code, tmp_path)


def test_the_scoreboard_needs_no_torch_and_training_says_what_to_install(tmp_path):
    code = """
        import sys
        sys.modules["torch"] = sys.modules["stable_baselines3"] = None
        from typer.testing import CliRunner
        from gym_typemating.cli import app
        print(CliRunner().invoke(app, "compare --policy dqn --policy ppo").output)
        refused = CliRunner().invoke(app, "train dqn case1")
        print(refused.exit_code, refused.output)
    """
    output = run_python(code, tmp_path)
    assert "DQN" in output and "exact" in output and "2 error: training needs torch" in output
    assert not (tmp_path / "runs").exists()


@pytest.mark.parametrize("context", ["spawn", "forkserver"])
def test_the_id_works_without_an_import_in_new_workers(tmp_path, context):
    code = f"""
        import gymnasium as gym

        def make():
            return gym.make("gym_typemating:TypeMating4-v0")

        if __name__ == "__main__":
            envs = gym.vector.AsyncVectorEnv([make, make], context="{context}")
            envs.reset(seed=0)
            print(envs.step([0, 0])[4]["action_mask"].shape)
            envs.close()
    """
    assert run_python(code, tmp_path) == "(2, 17)"


def test_compiled_code_works_in_a_fork_after_the_parent_used_it_and_torch(tmp_path):
    code = """
        import multiprocessing, gymnasium as gym, torch
        from gym_typemating import baselines, evaluate

        def work(name):
            envs = gym.make_vec("TypeMating4-v0", 4)
            envs.reset(seed=0)
            simulated = evaluate(baselines.H2(name), name, method="simulated")
            return baselines.solve(name).gain, simulated.gain, envs.step([0] * 4)[1].tolist()

        torch.ones(500, 500) @ torch.ones(500, 500)
        here = work("case3")
        with multiprocessing.get_context("fork").Pool(2) as pool:
            print(pool.map_async(work, ["case3"] * 2).get(200) == [here] * 2)
    """
    assert run_python(code, tmp_path, OMP_NUM_THREADS="2") == "True"


def test_compiled_code_is_cached(tmp_path):
    code = """
        import gymnasium as gym
        from gym_typemating import baselines, evaluate
        from gym_typemating.baselines.exact import bellman
        from gym_typemating.envs import single
        env = gym.make("TypeMating4-v0")
        env.reset(), env.step(0), evaluate(baselines.H2("case3"), "case3", method="simulated")
        baselines.solve("case3")
        print([len(f.stats.cache_hits) for f in (single._step, baselines.H2._run, bellman.sweep)])
    """
    run_python(code, tmp_path)
    assert run_python(code, tmp_path) == "[1, 1, 1]"


def checkout(folder, symlinks=True):
    """A copy of the source. Without symlinks, Git writes a link's target into a small file."""
    source = shutil.copytree(ROOT, folder / "source", symlinks=True, ignore=IGNORED)
    for name in () if symlinks else ("agents", "baselines"):
        (source / "gym_typemating" / name).unlink()
        (source / "gym_typemating" / name).write_text(f"../{name}")
    return source


def build(kind, folder, symlinks=True):
    source = checkout(folder, symlinks)
    code = f"from setuptools import build_meta; build_meta.build_{kind}('..')"
    subprocess.run([sys.executable, "-c", code], cwd=source, check=True, capture_output=True)
    return source


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    build("wheel", folder, symlinks=False)
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as archive:
        yield archive


def test_the_wheel_has_one_top_level_name_and_misses_nothing(wheel):
    expected = {
        path.relative_to(ROOT if top == "gym_typemating" else ROOT / top).as_posix()
        if top == "gym_typemating"
        else f"gym_typemating/{path.relative_to(ROOT).as_posix()}"
        for top in ("gym_typemating", "baselines", "agents")
        for path in (ROOT / top).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts and path.suffix
    }
    assert {name for name in wheel.namelist() if ".dist-info/" not in name} == expected


@pytest.mark.slow
def test_solving_works_where_no_cache_can_be_written(wheel, tmp_path):
    wheel.extractall(tmp_path / "site")
    # Permissions do not stop root, but a file in the place of each folder stops everyone.
    for package in list((tmp_path / "site").rglob("__init__.py")):
        (package.parent / "__pycache__").touch()
    (tmp_path / "home").touch()
    code = """
        import gym_typemating
        print("site" in gym_typemating.__file__.split("/"))
        print(f"{gym_typemating.baselines.solve('case2').gain:.6f}")
    """
    places = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(tmp_path / "home"))
    output = run_python(code, tmp_path, PYTHONPATH=os.fspath(tmp_path / "site"), **places)
    assert output.split() == ["True", "9.354476"] and not list(tmp_path.rglob("*.nbi"))


def test_editing_an_imported_file_renews_a_kernels_cache(wheel, tmp_path):
    wheel.extractall(tmp_path)
    code = "from gym_typemating.envs import single; print(single._step.__qualname__)"
    names = [run_python(code, tmp_path)]
    for edited in ("plots.py", "model/arrivals.py"):
        with (tmp_path / "gym_typemating" / edited).open("a") as file:
            file.write("# changed\n")
        names.append(run_python(code, tmp_path))
    assert names[0] == names[1] != names[2]


def test_a_checkout_without_symlinks_imports_and_renews_its_kernels(tmp_path):
    source = checkout(tmp_path, symlinks=False)
    code = """
        from gym_typemating import agents, baselines
        from gym_typemating.baselines.exact import bellman
        print(agents.load("dqn", "case3").name, baselines.__file__, bellman.sweep.__qualname__)
    """
    first = run_python(code, source).split()
    assert first[:2] == ["dqn", str(source / "baselines" / "__init__.py")]
    with (source / "baselines" / "exact" / "bellman.py").open("a") as file:
        file.write("# changed\n")
    assert run_python(code, source).split()[2] != first[2]


def test_the_source_distribution_holds_all_that_its_tests_need(tmp_path):
    source = build("sdist", tmp_path)
    with tarfile.open(next(tmp_path.glob("*.tar.gz"))) as archive:
        packed = {name.partition("/")[2] for name in archive.getnames()}
    tops = ("tests", "docs", "scripts", "examples", "agents", "baselines", ".ci")
    needed = [path for top in tops for path in (source / top).rglob("*") if path.is_file()]
    assert {path.relative_to(source).as_posix() for path in needed} | {"CITATION.cff"} <= packed
