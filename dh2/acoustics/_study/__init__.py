"""A model with its frequencies and outputs, as a case file describes it."""
