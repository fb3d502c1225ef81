"""What every layer uses: errors, findings, limits, seeds and files."""
