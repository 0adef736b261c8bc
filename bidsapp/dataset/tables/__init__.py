"""What users write beside their recordings: participants, choices and masks."""
