"""From a fitted model to an index and its intervals."""
