"""From a user's files to validated rows."""
