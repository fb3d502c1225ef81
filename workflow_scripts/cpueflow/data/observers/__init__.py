"""Observers beside logbooks: which trips are in both, what the logbooks leave out, and what observers never saw."""
