"""Runs every example of the README and the manual, in the order in which it appears."""

import doctest
import importlib.util
import os
import pkgutil
import re
import runpy
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT, kill

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
TUTORIALS = sorted(ROOT.glob("docs/tutorials/*.md"))
WITH_EXAMPLES = [page for page in PAGES if re.search("```(python|sh)", page.read_text("utf-8"))]
# The same commands on less work, so that the tests take seconds.
SHORTER = {
    r"(corrlot study) paper\b": r"\1 paper/STA-1",
    r"(corrlot study) arma\b": r"\1 arma/ar1-pos-12",
    r"(corrlot study) mmfe\b": r"\1 mmfe/add-h1-12",
    r"(corrlot study) zheng-federgruen\b": r"\1 zheng-federgruen/mean-10",
    r"(corrlot study) systems\b": r"\1 systems/lead-1",
    r"(corrlot study) (learning|m3)\b": r"\1 m3/lost",
    r"(corrlot (study|compare).*)": r"\1 --episodes 50",
    r"(corrlot backtest.*)": r"\1 --origins 1",
    r"(corrlot benchmark.*)": r"\1 --seeds 1",
    r"(train_systems\.py.*)": r"\1 --steps 8000 --rel-error 0.02",
    r"(train_unknown\.py)(.*)": r"\1 unknown/sales-step\2 --steps 16000 --episodes 50",
    r"(train_recurrent\.py).*": r"\1 learning/season --seeds 2 --steps 16 --episodes 50",
    r"(train_general\.py.*)": r"\1 --steps 16000",
    r"(language_model\.py).*": r"\1 --model google/flan-t5-small --episodes 2",
    r"benchmarks/run\.py.*": "benchmarks/run.py import",
    # .ci/run does the installing, and the test line is what is running now.
    r"(?m)^python3 -m venv.*(pytest|activate).*|^pip install.*": "",
    r"(?m)^python3 -m venv.*\.venv/bin/(corrlot.*)": r"\1",
}
# Every process then sees a benchmark of one task. The tests of the benchmark run all twelve.
ONE_TASK = "import corrlot_env.tasks as tasks; tasks.TASKS = tasks.TASKS[:1]"


def run(command, cwd):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    with (cwd / "output.log").open("w+") as log:
        options = {"cwd": cwd, "env": {**os.environ, "PATH": path}, "stdout": log, "stderr": log}
        process = subprocess.Popen(command, start_new_session=True, **options)
        try:
            process.wait(400)
        finally:
            if process.returncode != 0:
                kill(process)
        log.seek(0)
        output = log.read()
    assert process.returncode == 0, output
    return output


@pytest.fixture
def folder(tmp_path):
    for name in ("examples", "benchmarks"):
        shutil.copytree(ROOT / name, tmp_path / name)
    return tmp_path


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CONTRIBUTING.md"], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)[)#]", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.slow
@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_examples_run(page, folder, monkeypatch):
    text = page.read_text("utf-8")
    if not all(
        importlib.util.find_spec(name) for name in ("stable_baselines3", "torchrl", "transformers") if name in text
    ):
        pytest.skip("needs the extra dev, which brings torch")
    with socket.create_server(("127.0.0.1", 0)) as free:
        text = text.replace("8786", str(free.getsockname()[1]))
    for name, content in re.findall(r"(?s)Save this as `([\w.-]+)`[^`]*```\w+\n(.*?)```", text):
        (folder / name).write_text(content)
    if "import benchmark" in text:
        (folder / "site").mkdir()
        (folder / "site/sitecustomize.py").write_text(ONE_TASK)
        monkeypatch.setenv("PYTHONPATH", str(folder / "site"), prepend=os.pathsep)
        text = text.replace("learn(990_000)", "learn(8000)")
        trainer = folder / "examples/single_file_ppo.py"
        trainer.write_text(trainer.read_text().replace("1_000_000", "20_000"))
    if page not in TUTORIALS:  # their Python runs as a notebook
        run([sys.executable, "-c", "\n".join(re.findall(r"(?s)```python\n(.*?)```", text))], folder)
    script = "\n".join(re.findall(r"(?s)```sh\n(.*?)```", text))
    for pattern, shorter in SHORTER.items():
        script = re.sub(pattern, shorter, script)
    run(["bash", "-ec", script], folder)


@pytest.mark.slow
@pytest.mark.parametrize("page", TUTORIALS, ids=lambda page: page.name)
def test_a_tutorial_runs_as_a_notebook_and_prints_what_it_shows(page, folder):
    nbclient = pytest.importorskip("nbclient")
    nbformat = pytest.importorskip("nbformat")
    text = page.with_suffix(".ipynb").read_text("utf-8")
    notebook = nbformat.reads(text.replace("learn(200_000)", "learn(4000)"), 4)
    nbclient.execute(notebook, cwd=folder, timeout=400)
    printed = "".join(output.get("text", "") for cell in notebook.cells for output in cell.get("outputs", ()))
    (picture,) = re.findall(r"figures/([\w-]+\.png)", text)
    assert (folder / picture).exists()
    if "learn(" not in text:  # training differs from one machine to another
        for shown in re.findall(r"(?s)```text\n(.*?)```", page.read_text("utf-8")):
            assert words(shown) in words(printed)


def words(text):
    """Without the figures, whose last digits depend on the processor."""
    return " ".join(re.findall(r"[A-Za-z]+", text))


def test_the_notebooks_are_up_to_date():
    pytest.importorskip("jupytext")
    for path, text in runpy.run_path(str(ROOT / "docs/refresh.py"))["contents"]().items():
        assert path.read_text("utf-8").split() == text.split(), "run python docs/refresh.py"


@pytest.mark.slow
@pytest.mark.parametrize("package", ["corrlot_env", "policies", "evaluation"])
def test_the_docstrings_examples_run(package, tmp_path, monkeypatch):
    pytest.importorskip("stable_baselines3")
    monkeypatch.chdir(tmp_path)
    found = pkgutil.walk_packages([str(ROOT / package)], f"{package}.")
    results = [doctest.testmod(importlib.import_module(module.name)) for module in found]
    assert sum(result.attempted for result in results) and not any(result.failed for result in results)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "shown"), [("step_loop.py", "total cost"), ("custom_policy.py", "Worst decisions")])
def test_example_scripts_run(folder, name, shown):
    assert shown in run([sys.executable, f"examples/{name}"], folder)


def test_the_samples_are_what_their_script_makes(folder):
    run([sys.executable, "examples/make_sample_data.py", "new"], folder)
    for name in ("sales.csv", "forecasts.csv", "export.csv"):
        assert (folder / "new" / name).read_text() == (ROOT / "examples/data" / name).read_text()


def test_the_windows_lines_are_the_same_commands():
    text = (ROOT / "README.md").read_text("utf-8")
    windows = re.search(r"(?s)```bat\n(.*?)```", text)[1].replace("py -m", "python3 -m").replace('"', "'")
    assert windows.replace("\\Scripts\\", "/bin/").splitlines() == re.findall(r"(?m)^python3 -m venv.*", text)
