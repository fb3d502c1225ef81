"""Tables, figures, the working paper and assessment files."""
