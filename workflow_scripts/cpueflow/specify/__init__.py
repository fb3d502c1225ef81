"""From a recipe, a fleet's settings and its data to the model that is fitted."""
