"""Tests and intervals on arrays that need no iEEG."""
