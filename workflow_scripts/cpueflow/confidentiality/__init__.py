"""What may be shared: which values name somebody, the three-vessel rule for numbers, and the censor of text."""
