"""`python -m opfpy` is the `opfpy` command."""

import sys

from opfpy.cli import main

if __name__ == "__main__":  # a spawned worker imports this module again
    sys.exit(main())
