"""Selection, validation, indices, intervals and diagnostics."""
