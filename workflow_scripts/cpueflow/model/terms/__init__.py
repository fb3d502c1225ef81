"""The latent terms of a model, one file for each kind, and the mesh.

Each kind is a function of a part's specification and design that gives the part's terms of that kind.
"""
