"""Find broken sensors, artefact patterns and bad seconds, and spare the brain's signal."""
