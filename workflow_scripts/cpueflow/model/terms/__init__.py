"""The latent terms of a model, one file for each kind."""
