"""What is asked of a mechanism beyond a new booking: a change of terms, and what is free."""
