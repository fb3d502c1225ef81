"""From raw files to the rows that are modelled."""
