"""The code behind a step: every module that it can import, and the versions of the libraries that those use.

Snakemake does not see an edit to an imported module. This does, without importing anything.
"""

import re
import sys
from functools import cache
from importlib import metadata
from pathlib import Path

from cpueflow.core.files import digest, files_under, sha256

PACKAGE = Path(__file__).resolve().parents[1]
# Parsing every module would add a second to each run. A test holds these patterns to Python's own parser.
_IMPORT = re.compile(r"^ *(?:from (\.*)([\w.]*) )?import (\([^)]*\)|.*)", re.MULTILINE)
_IDLE = re.compile(r"#.*|\nif TYPE_CHECKING:.*(?:\n(?: .*)?(?=\n))*")
"""Comments, and the imports that are never made."""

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
    return [_modules_by_name()[name] for name in _imports(module) if name in _modules_by_name()]


@cache
def _modules_by_name() -> dict[str, Path]:
    names = {path: ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts) for path in PACKAGE.rglob("*.py")}
    return {name.removesuffix(".__init__"): path for path, name in names.items()}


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
    """Each module that it names, and each name that it takes from one, since that may be a module too."""
    text, package = _IDLE.sub("", module.read_text(encoding="utf-8")), module.parent.relative_to(PACKAGE.parent).parts
    found = []
    for dots, source, names in _IMPORT.findall(text):
        parts = [*(package[: len(package) + 1 - len(dots)] if dots else ()), *filter(None, [source])]
        found += [".".join([*parts, name]) for name in re.findall(r"[\w.]+", re.sub(r"\bas \w+", "", names))]
        found += [".".join(parts)] if parts else []
    return found
