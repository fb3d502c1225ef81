"""Measured fish, from their files to samples that each have a place, a step and a catch."""
