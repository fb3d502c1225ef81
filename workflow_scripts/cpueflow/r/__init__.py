"""The Python side of the R package in r/, which is its only caller."""
