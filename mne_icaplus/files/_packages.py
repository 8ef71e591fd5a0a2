"""The optional packages that some formats need."""

from importlib.util import find_spec


def require_package(name: str, extra: str, purpose: str) -> None:
    """Say which extra to install, if a package is missing."""
    if find_spec(name) is None:
        raise ImportError(
            f"{purpose} needs the package {name}. Install mne_icaplus with its extra: "
            f'pip install ".[{extra}]" in its folder.'
        )
