"""The search for the mode and the dense factorisation that a GPU runs."""
