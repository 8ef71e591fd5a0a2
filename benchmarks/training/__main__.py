"""Let ``python benchmarks/training`` run from anywhere."""

import sys
from pathlib import Path

if __name__ == "__main__":
    if not __package__:
        sys.path[0] = str(Path(__file__).resolve().parents[1])
    from training import main

    main()
