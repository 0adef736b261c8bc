"""Writing and opening results: the format version, migrations and the cache."""
