"""What the controller needs of its process: a clock, a queue between tasks, and sockets."""
