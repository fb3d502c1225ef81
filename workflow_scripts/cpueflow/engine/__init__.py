"""The Laplace approximation and its optimisation. Only this package imports JAX."""
