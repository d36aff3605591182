"""The HTTP server: Uvicorn on a thread of its own, under os-ken and Ryu alike."""
