"""From products to answers: right-hand sides, solves and fields."""
