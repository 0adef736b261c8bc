"""The levels, resuming, failures, the dry run, Slurm and whole pages.

It knows an analysis only by its interface.
"""
