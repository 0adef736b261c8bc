"""Argument parsing and exit codes: the only place that exits."""
