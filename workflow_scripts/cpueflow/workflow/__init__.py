"""A configuration's runs, and the steps that the rules carry out."""

SERVER = "CPUEFLOW_SERVER"
"""The environment variable that holds the address of the run's server. See server.py."""
