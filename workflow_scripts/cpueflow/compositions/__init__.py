"""Length and age compositions: samples weighted by the index or by the catch, or a model of each bin."""
