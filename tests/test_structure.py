"""Promises about the package as a whole."""

import ast
import inspect
import pathlib

import pytest

import jaxrd
from tests.helpers import run_python

PACKAGE = pathlib.Path(jaxrd.__file__).parent
# Each layer may import only those listed for it.
LAYERS = {
    "core": {"core"},
    "_runtime": {"_runtime", "_errors"},
    "_data": {"_data", "_errors", "_runtime", "core"},
    "_report": {"_report", "_data", "_errors", "_runtime", "core"},
}


def imported_layers(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        if isinstance(node, ast.ImportFrom):
            parents = ["jaxrd", path.parent.name][: 3 - node.level] if node.level else []
            module = ".".join([*parents, *filter(None, [node.module])])
            names = [f"{module}.{alias.name}" for alias in node.names]
        yield from ((name + ".").split(".")[1] for name in names if name.split(".")[0] == "jaxrd")


@pytest.mark.parametrize("layer", LAYERS)
def test_data_flows_one_way(layer):
    found = {name for path in (PACKAGE / layer).glob("*.py") for name in imported_layers(path)}
    assert layer in found
    assert found <= LAYERS[layer]


@pytest.mark.parametrize("module", [jaxrd, jaxrd.core])
def test_only_what_is_exported_and_documented_is_public(module):
    assert {name for name in vars(module) if not name.startswith("_")} == set(module.__all__)
    manual = (pathlib.Path(__file__).parent.parent / "docs" / "api.md").read_text(encoding="utf-8")
    prefix = "`core." if module is jaxrd.core else "`"
    assert [name for name in module.__all__ if prefix + name not in manual] == []


def test_an_option_has_one_default_and_is_keyword_only():
    usual = inspect.signature(jaxrd.honest).parameters
    own_defaults = {("efficiency_bound", "smoothness"), ("honest_bme", "h")}
    own_defaults |= {("monotone", "criterion"), ("honest_regression", "criterion")}
    for name in jaxrd.__all__:
        if not inspect.isfunction(function := getattr(jaxrd, name)):
            continue
        for position, option in enumerate(inspect.signature(function).parameters.values()):
            assert position < 2 or option.kind is option.KEYWORD_ONLY
            if option.name in usual and option.default is not option.empty:
                assert (
                    option.default == usual[option.name].default
                    or (name, option.name) in own_defaults
                )


def test_importing_touches_no_device_no_setting_and_no_optional_package():
    printed = run_python("""
        import sys, jax
        before = dict(jax.config.values)
        import jaxrd
        from jax._src import xla_bridge
        print(xla_bridge.backends_are_initialized(), before.items() <= jax.config.values.items())
        print(*{"matplotlib", "optax", "pandas", "scipy.stats", "tqdm"} & set(sys.modules))
    """)
    assert printed.split() == ["False", "True"]


def test_the_demonstration_shows_the_truth_and_the_device(capsys):
    from jaxrd.__main__ import main

    main()
    printed = capsys.readouterr().out
    assert "Honest 95% interval" in printed
    assert "True effect: 0.04, which the interval holds" in printed
    assert "Device: " in printed


def test_compiling_falls_back_when_xla_retires_an_option(monkeypatch):
    from jaxrd._runtime import execute

    monkeypatch.setattr(execute, "_QUICK_COMPILE", {"xla_no_such_option": True})
    assert execute.compiled(lambda value: value + 1)(1.0) == 2
