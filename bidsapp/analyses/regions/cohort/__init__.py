"""A cohort in a parcellation: one tidy table, and means with their evidence."""
