"""The largest inputs that are accepted. Each is far above real use; docs/limits.md lists them."""

from cpueflow.core.errors import UserError

ROWS = 50_000_000
COLUMNS = 2_000
LINE_BYTES = 2**20
UNPACKED_BYTES = 8 * 2**30
# Real tables pack 5 to 50 times. Beyond this ratio an archive is refused once it has given 256 MiB.
PACKING_RATIO = 250
PACKING_ALLOWANCE = 2**28
WORKBOOK_BYTES = 2**30
WORKBOOK_CELLS = 50_000_000
FIXED_LEVELS = 5_000
RANDOM_LEVELS = 1_000_000
CATEGORIES = 200
KNOTS = 5_000
BINS = 500
CELLS_OF_SAMPLES = 5_000
YAML_BYTES = 2**20
YAML_DEPTH = 30
YAML_VALUES = 200_000


def require(count: int, limit: int, what: str, where: str, remedy: str) -> None:
    """Refuse `count` of `what` if it is over the limit."""
    if count > limit:
        raise UserError(f"{where}: more than the limit of {limit:,} {what}. {remedy}")
