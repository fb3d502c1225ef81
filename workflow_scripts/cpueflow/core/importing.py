"""Makes large imports quicker."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module, util


@contextmanager
def without_collection() -> Iterator[None]:
    """An import leaves almost no garbage, yet looking for it again and again takes a tenth of a small fit's time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            # Thawed objects join the oldest generation at once, so the collector need not search them on the way.
            if gc.get_count()[0] > 10 * gc.get_threshold()[0] and not gc.get_freeze_count():
                gc.freeze()
                gc.unfreeze()
            gc.enable()


def defer(name: str) -> None:
    """Have this submodule load when it is first used, and not when it is imported."""
    if name not in sys.modules and (spec := util.find_spec(name)) and spec.loader:
        spec.loader, (package, _, own) = util.LazyLoader(spec.loader), name.rpartition(".")
        sys.modules[name] = module = util.module_from_spec(spec)
        spec.loader.exec_module(module)
        setattr(import_module(package), own, module)
