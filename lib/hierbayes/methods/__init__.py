"""Ways to compute a posterior. None of them asks which model it was given."""
