"""The regions analysis on the participant's and the group's page."""
