"""Maximum entropy on the mean (MEM). docs/inverse.md states the method."""
