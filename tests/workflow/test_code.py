"""The digests of code and libraries, on which a job's rerun hangs."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from cpueflow.core.files import WORKFLOW
from cpueflow.workflow import code
from workflow.harness import FITS


@pytest.mark.parametrize("step", sorted(FITS))
def test_fits_depend_on_the_engine_and_its_libraries_but_not_on_the_report(step):
    packages = {module.relative_to(code.PACKAGE).parts[0] for module in code.modules(step)}
    assert "report" not in packages
    for folder in ("engine", "model/families", "model/terms"):
        assert set((code.PACKAGE / folder).glob("[a-z]*.py")) <= set(code.modules(step))
    assert {"jax", "jaxlib", "numpy", "scipy", "polars"} <= set(code.libraries(step))


@pytest.mark.parametrize("step", ["filter", "prepare", "select", "figures", "report"])
@pytest.mark.slow
def test_a_steps_digest_covers_every_module_that_python_loads_for_it(step):
    script = f"import sys, cpueflow.workflow.steps.{step}\n"
    script += "for it in [*sys.modules.values()]: print(getattr(it, '__file__', ''))"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True)
    own = {path for path in map(Path, loaded.splitlines()) if path.is_relative_to(code.PACKAGE)}
    assert len(own) > 5
    # A package's file may hold nothing but its docstring.
    assert [path for path in own - set(code.modules(step)) if len(path.read_text().splitlines()) > 1] == []


def parsed_imports(node):
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        yield from (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))
    elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in (it for it in ast.iter_child_nodes(node) if not isinstance(it, ast.expr)):
            yield from parsed_imports(child)


def test_the_imports_that_are_found_are_those_that_python_parses():
    for module in code.PACKAGE.rglob("*.py"):
        assert set(code._imports(module)) == set(parsed_imports(ast.parse(module.read_bytes()))), module


@pytest.mark.parametrize("name", ["cpu", "cuda"])
def test_the_conda_environments_have_every_steps_libraries_as_locked(name):
    pins = yaml.safe_load((WORKFLOW / "envs" / f"{name}.yaml").read_text())["dependencies"][-1]["pip"]
    pins = [pin.replace("[cuda12]", "") for pin in pins]
    assert set(pins) <= set(re.findall(r"(?m)^\S+==\S+", (WORKFLOW / "envs" / "requirements.lock").read_text()))
    steps = [path.stem for path in (code.PACKAGE / "workflow" / "steps").glob("[a-z]*.py")]
    needed = {library for step in steps for library in code.libraries(step)}
    assert needed - {"pillow"} <= {pin.partition("==")[0] for pin in pins}  # matplotlib brings pillow


def test_no_name_serves_two_classes():
    trees = (ast.parse(path.read_bytes()) for path in code.PACKAGE.rglob("*.py"))
    names = [node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef)]
    assert [name for name in set(names) if names.count(name) > 1] == []
