"""What every layer needs: errors, limits, progress, array types and the bundled files."""
