"""What users touch is typed, documented, and prints well."""

import inspect
import re

import pytest
from support import ROOT

import corrlot_env
import evaluation
import policies
from evaluation.registry.names import BUILT_IN

PUBLIC = {name: getattr(package, name) for package in (corrlot_env, policies, evaluation) for name in package.__all__}
del PUBLIC["TASKS"]  # a constant, which has no docstring


def callables(value):
    if not isinstance(value, type):
        return [value]
    members = (inspect.getattr_static(value, name) for name in dir(value) if name[0] != "_" or name == "__init__")
    functions = (getattr(member, "fget", getattr(member, "func", member)) for member in members)
    return [
        f for f in functions if getattr(f, "__module__", "").split(".")[0] in ("corrlot_env", "policies", "evaluation")
    ]


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_docstrings_and_no_parameter_of_any_type(name):
    assert PUBLIC[name].__doc__
    for function in filter(inspect.isfunction, callables(PUBLIC[name])):
        inherited = getattr(PUBLIC[name], function.__name__, function)
        assert function.__name__ == "__init__" or inspect.getdoc(function) or inspect.getdoc(inherited), function
        assert not [key for key, kind in function.__annotations__.items() if re.fullmatch(r"(typing\.)?Any", str(kind))]


def test_results_are_tables_in_a_notebook_and_names_stay_text(tmp_path):
    name, static = "paper/STA-1", policies.StaticRS("paper/STA-1", solver="recursion")
    result = evaluation.compare({"<b>": static}, name, episodes=9)
    study = evaluation.run_study(name, tmp_path, policies=["rhc"], episodes=9, jobs=1)
    for shown in (result, result["<b>"], static.plan, study, evaluation.explain(static, name, episodes=9)):
        assert "<table><tr><th>" in shown._repr_html_()
    assert "<td>&lt;b&gt;</td>" in result._repr_html_()


@pytest.mark.parametrize("name", [*PUBLIC, "fit", "fit_items", "Fit", "order", "OrderList", "backtest", "Backtest"])
def test_the_reference_has_a_public_name_with_its_parameters_and_an_example(name):
    package = next(package for package in (corrlot_env, policies, evaluation) if hasattr(package, name))
    page = (ROOT / f"docs/reference/{package.__name__}.md").read_text("utf-8")
    value = getattr(package, name)
    assert f":: {package.__name__}.{name}\n" in page and ">>>" in value.__doc__
    if inspect.isfunction(value):
        described = ", ".join(re.findall(r"(?m)^ +([\w, ]+): ", value.__doc__)).split(", ")
        assert set(inspect.signature(value).parameters) <= set(described) and "Returns:" in value.__doc__


def test_each_built_in_policy_is_described():
    page = (ROOT / "docs/reference/policies.md").read_text("utf-8")
    assert all(f"`{name}`" in page for name in BUILT_IN)
