"""Maxwell filtering and head movement."""
