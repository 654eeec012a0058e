"""Each module here adds families with `@family`."""
