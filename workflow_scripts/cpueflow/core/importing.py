"""Makes large imports quicker."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import util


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


def defer_unused() -> None:
    """SciPy loads all of NumPy's tools. These large ones then wait until something uses them."""
    for name in ("f2py", "testing"):
        if (whole := f"numpy.{name}") not in sys.modules and (spec := util.find_spec(whole)) and spec.loader:
            spec.loader = util.LazyLoader(spec.loader)
            sys.modules[whole] = module = util.module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(sys.modules["numpy"], name, module)
