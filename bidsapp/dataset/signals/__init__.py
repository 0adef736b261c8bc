"""Open a recording in any format, with its channels, events and joins."""
