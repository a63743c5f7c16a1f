"""`python -m jaxswarm`."""

import sys

from jaxswarm.cli import main

if __name__ == "__main__":
    sys.exit(main())
