"""The fields that currents in a head give at its sensors. Metres throughout."""
