"""Train and evaluate a model: the same program as `batdl train`."""

import sys

from batdl.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
