"""The schema of a configuration, its layers and its YAML."""
