"""The interface of an analysis, and what their steps and pages share."""
