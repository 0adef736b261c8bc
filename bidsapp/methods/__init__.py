"""One file for each inverse method."""
