"""Text files as people save them: encodings, YAML, JSON, XML and tables."""
