"""`python -m benchmarks.scoreboard`."""

import sys

try:
    from benchmarks.scoreboard.command import main
except ModuleNotFoundError as error:
    sys.exit(f"The scoreboard needs {error.name}. Install it with: pip install '.[tools]'")

if __name__ == '__main__':
    main()
