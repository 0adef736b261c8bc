"""One file for each of vieeg's own inverse methods."""
