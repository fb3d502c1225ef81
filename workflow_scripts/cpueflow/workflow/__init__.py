"""A configuration's runs, and the steps that the rules carry out."""
