"""`python -m batdl`: the same as the `batdl` command."""

import sys

from batdl.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
