"""The Laplace approximation and its optimisation, on arrays alone. Only this package imports JAX."""
