"""One recording in a parcellation: time courses, power, connectivity, and their evidence."""
