"""The search for the mode and the sparse factorisation that a CPU runs."""
