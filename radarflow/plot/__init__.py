"""Pictures of cubes and products."""

__all__: list[str] = []
