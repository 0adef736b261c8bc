"""The states of the brain that a recording holds, and the time that each covers."""
