"""From the rows that were read to those that are fitted."""
