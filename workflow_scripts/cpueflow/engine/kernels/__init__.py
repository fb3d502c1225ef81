"""The work on each row: written once in JAX, which a GPU compiles and a CPU runs as a traced program."""
