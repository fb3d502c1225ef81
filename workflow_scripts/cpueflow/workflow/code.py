"""The code behind a step: every module that it can import, and the versions of the libraries that those use.

Snakemake does not see an edit to an imported module. This does, without importing anything.
"""

import ast
import sys
from collections.abc import Iterator
from functools import cache
from importlib import metadata
from pathlib import Path

from cpueflow.core.files import digest, files_under, sha256

PACKAGE = Path(__file__).resolve().parents[1]

# Imported names that differ from their distributions', or that compute through others.
_DISTRIBUTIONS = {
    "docx": ["python-docx"],
    "jax": ["jax", "jaxlib", "numpy", "scipy"],
    "mpl_toolkits": ["basemap-data"],
    "netCDF4": ["netcdf4"],
    "PIL": ["pillow"],
    "pyproj": ["pyproj", "basemap-data"],
    "scipy": ["scipy", "numpy"],
    "sklearn": ["scikit-learn", "numpy", "scipy"],
    "yaml": ["pyyaml"],
}


@cache
def modules(step: str) -> list[Path]:
    """The package's modules that a step can reach, through imports at any depth."""
    found: set[Path] = set()
    waiting = [PACKAGE / name for name in ("__init__.py", "workflow/__init__.py", f"workflow/steps/{step}.py")]
    while waiting:
        if (module := waiting.pop()) not in found:
            found.add(module)
            waiting += _own_imports(module)
    return sorted(found)


@cache
def _own_imports(module: Path) -> list[Path]:
    stems = [name.replace(".", "/") for name in _imports(module) if name.partition(".")[0] == PACKAGE.name]
    paths = (PACKAGE.parent / f"{stem}{ending}" for stem in stems for ending in (".py", "/__init__.py"))
    return [path for path in paths if path.is_file()]


@cache
def code_digest(step: str) -> str:
    """Covers the step's modules, and the templates and other assets of their subpackages."""
    folders = {module.parent for module in modules(step)} - {PACKAGE}
    assets = sorted({path for folder in folders for path in _assets(folder)})
    return digest([_entry(path) for path in (*modules(step), *assets)])


def package_digest() -> str:
    """Covers all of the package's code: its version, to the last edit."""
    own = (path for path in sorted(PACKAGE.rglob("*.py")) if "bundled" not in path.relative_to(PACKAGE).parts)
    return digest([_entry(path) for path in own])


@cache
def libraries(step: str) -> dict[str, str]:
    """The installed version of each library that the step can import."""
    roots = {name.partition(".")[0] for module in modules(step) for name in _imports(module)}
    roots -= {*sys.stdlib_module_names, "cpueflow"}
    return versions(sorted({name for root in roots for name in _DISTRIBUTIONS.get(root, [root.replace("_", "-")])}))


def versions(distributions: list[str]) -> dict[str, str]:
    return {name: version for name in distributions if (version := _version(name))}


@cache
def _version(distribution: str) -> str | None:
    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return None


@cache
def _entry(path: Path) -> list[str]:
    return [path.relative_to(PACKAGE).as_posix(), sha256(path)]


@cache
def _assets(folder: Path) -> list[Path]:
    return [path for path in files_under(folder) if path.suffix != ".py" and "__pycache__" not in path.parts]


@cache
def _imports(module: Path) -> list[str]:
    return list(_imported(ast.parse(module.read_bytes()), ".".join(module.parent.relative_to(PACKAGE.parent).parts)))


def _imported(node: ast.AST, package: str) -> Iterator[str]:
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        parents = [package.rsplit(".", node.level - 1)[0]] if node.level else []
        source = ".".join([*parents, *filter(None, [node.module])])
        yield from (source, *(f"{source}.{alias.name}" for alias in node.names))
    elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            if not isinstance(child, ast.expr):
                yield from _imported(child, package)
