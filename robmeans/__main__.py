"""``python -m robmeans``."""

import sys

from robmeans.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
