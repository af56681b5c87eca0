"""`python -m jamc`."""

import sys

from jamc._cli.main import main

if __name__ == "__main__":
    sys.exit(main())
