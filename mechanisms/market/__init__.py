"""`market`: prices for each link and time, learned from the rhythm of past demand."""
