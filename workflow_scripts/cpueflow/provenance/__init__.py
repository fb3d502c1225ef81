"""What was computed from what: the record of a run, and the checks of it."""
