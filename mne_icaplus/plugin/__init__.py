"""The only code that touches MNE's private names."""

__all__: list[str] = []
