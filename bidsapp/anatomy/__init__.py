"""Head models, registration, coregistration and the forward model. Metres throughout."""
