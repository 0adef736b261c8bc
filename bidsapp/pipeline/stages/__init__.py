"""The slow stages of a recording, each of which saves its value for later runs."""
