"""The commands that start a controller, or talk to one."""
