#!/usr/bin/env python3
"""The container's entry point; the same as the vieeg command."""

from bidsapp.cli.main import main

if __name__ == "__main__":
    main()
