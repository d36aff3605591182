"""One reader for each network file format."""
