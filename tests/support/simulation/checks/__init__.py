"""What the manual promises, checked against the API's answers and the faults that were made.

Nothing here imports the controller or a mechanism, so a fault in those cannot hide itself.
"""
