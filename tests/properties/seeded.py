"""Hypothesis, made to try the same examples on every machine."""

from hypothesis import HealthCheck, settings


def seeded(count):
    """A decorator for a test that is given ``count`` examples."""
    return settings(
        max_examples=count,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=HealthCheck,
    )
