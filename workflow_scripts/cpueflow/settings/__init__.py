"""The schema of a configuration, one module a subject."""
