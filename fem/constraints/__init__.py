"""Linear relations between unknowns, and their elimination."""
