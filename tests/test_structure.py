"""Promises about the package as a whole."""

import ast
import dataclasses
import graphlib
import inspect
import pathlib
import re

import pytest

import jaxrd
from jaxrd._data.keywords import FitOptions, RegionKeywords, RegionOptions, SearchKeywords
from tests.helpers import run_python

PACKAGE = pathlib.Path(jaxrd.__file__).parent
# Each folder may import only itself and those before it. `core` is the exception, below.
LAYERS = ["_errors", "_numerics", "_methods", "_data", "_report", "_engine", "_designs", "_api"]
LAYERS += ["datasets"]
NOT_CODE = ast.Expr | ast.Import | ast.ImportFrom
SOURCES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): ast.parse(path.read_text("utf-8"))
    for path in PACKAGE.rglob("*.py")
    if not path.stem.startswith("__")
}


def imports(tree):
    """Every name imported, even inside a function or only for type checking."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))


GRAPH = {
    name: {found.removeprefix("jaxrd.") for found in imports(tree)} & set(SOURCES)
    for name, tree in SOURCES.items()
}


def test_imports_run_one_way():
    for name, imported in GRAPH.items():
        layer = name.split(".")[0]
        below = ["_numerics", "_methods"] if layer == "core" else LAYERS[: LAYERS.index(layer)]
        assert {module.split(".")[0] for module in imported} <= {layer, *below}, name


def test_there_is_no_import_circle():
    assert len(list(graphlib.TopologicalSorter(GRAPH).static_order())) == len(SOURCES)


def test_only_the_jax_face_and_the_jax_backend_import_jax():
    users = {name for name, tree in SOURCES.items() if {"jax", "equinox"} & set(imports(tree))}
    assert {name for name in users if not name.startswith("core.")} == {
        "_data.keywords",  # for a type alone
        "_engine.jax_runner",
        "_numerics.jax_backend",
        "_numerics.promotion",
    }


def test_no_two_files_share_a_name():
    names = [name.split(".")[-1].strip("_") for name in SOURCES if not name.startswith("_api")]
    assert len(set(names)) == len(names)


def test_the_keywords_have_the_types_of_their_records():
    fields = {field.name: field.type for field in dataclasses.fields(FitOptions)}
    del fields["M"]  # which differs between the functions
    assert fields == SearchKeywords.__annotations__
    fields = {field.name: field.type for field in dataclasses.fields(RegionOptions)}
    assert fields.items() >= RegionKeywords.__annotations__.items()


def test_a_public_function_only_gathers_its_options_and_makes_one_call():
    for name, tree in SOURCES.items():
        if name.startswith("_api"):
            (function,) = (node for node in tree.body if not isinstance(node, NOT_CODE))
            assert [type(node) for node in function.body[1:]] in (
                [ast.Return],
                [ast.Assign, ast.Return],
            ), name


def test_no_code_changes_the_warning_filters():
    """They belong to the whole process, so that would not be safe among threads."""
    for path in PACKAGE.rglob("*.py"):
        assert not re.search("catch_warnings|simplefilter|filterwarnings", path.read_text("utf-8"))


@pytest.mark.parametrize("module", [jaxrd, jaxrd.core])
def test_only_what_is_exported_and_documented_is_public(module):
    assert {name for name in dir(module) if not name.startswith("_")} == set(module.__all__)
    assert [name for name in module.__all__ if not getattr(module, name).__doc__] == []


def test_an_option_has_one_default_and_is_keyword_only():
    usual = inspect.signature(jaxrd.honest).parameters
    own_defaults = {("efficiency_bound", "smoothness"), ("honest_bme", "h")}
    own_defaults |= {("monotone", "criterion"), ("honest_regression", "criterion")}
    own_defaults |= {("honest_boundary", "kernel"), ("honest_conditional", "kernel")}
    for name in jaxrd.__all__:
        if not inspect.isfunction(function := getattr(jaxrd, name)):
            continue
        for position, option in enumerate(inspect.signature(function).parameters.values()):
            assert position < 2 or option.kind is option.KEYWORD_ONLY
            if option.name in usual and option.default is not option.empty:
                assert (
                    option.default == usual[option.name].default
                    or (name, option.name) in own_defaults
                    or (option.name, option.default) == ("order", 1)  # where there is no kink
                )


def test_importing_the_core_touches_no_device_no_setting_and_no_optional_package():
    printed = run_python("""
        import sys, jax
        before = dict(jax.config.values)
        import jaxrd
        jaxrd.core.cv
        from jax._src import xla_bridge
        print(xla_bridge.backends_are_initialized(), before.items() <= jax.config.values.items())
        print(*{"matplotlib", "optax", "pandas", "scipy.stats", "tqdm"} & set(sys.modules))
    """)
    assert printed.split() == ["False", "True"]


def test_the_demonstration_shows_the_truth_a_batch_and_the_device(capsys):
    from jaxrd.__main__ import main

    main()
    printed = capsys.readouterr().out
    assert "Honest 95% interval" in printed
    assert "True effect: 0.04, which the interval holds" in printed
    assert float(re.search(r"([\d.]+)% of the intervals hold", printed)[1]) > 93
    assert "Device: " in printed
