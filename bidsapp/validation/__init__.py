"""Statistics that compare virtual with real iEEG, on arrays."""
