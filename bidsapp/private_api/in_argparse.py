"""What argparse has no public way to do."""

import argparse


def added_arguments(parser: argparse.ArgumentParser) -> list[argparse.Action]:
    """All arguments of ``parser``, those of its groups too, in the order of their adding."""
    return parser._actions
