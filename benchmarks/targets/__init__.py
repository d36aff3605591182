"""The speed and memory targets. Each part is a module whose `measure()` yields `Ratio`s."""
