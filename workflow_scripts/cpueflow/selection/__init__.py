"""Candidates, folds, ranking and stepwise search."""
