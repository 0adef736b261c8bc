"""One file for each suite of vieeg-benchmark."""
