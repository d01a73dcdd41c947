"""``python -m robmeans``."""

import sys

from robmeans.cli import main

if __name__ == "__main__":
    sys.exit(main())
