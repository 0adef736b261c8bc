"""python -m bidsapp is the vieeg command."""

from bidsapp.cli.main import main

if __name__ == "__main__":
    main()
