import sys

from sonoshape.output.cli import main

if __name__ == "__main__":
    sys.exit(main())
