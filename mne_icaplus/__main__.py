"""Run the command as ``python -m mne_icaplus``."""

from .cli import main

if __name__ == "__main__":
    raise SystemExit(main())
