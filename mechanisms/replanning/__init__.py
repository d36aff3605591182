"""What becomes of a booking after it is made. The controller and the simulator both run this."""
