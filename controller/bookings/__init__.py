"""A booking's life: deciding it, keeping it, moving it and ending it."""
