"""The parts of a fleet's chapter. Each module has `write(fleet, paper)`."""
