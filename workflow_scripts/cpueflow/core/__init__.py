"""What every layer uses: errors, notices, limits, seeds and files."""
