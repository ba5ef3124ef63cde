"""The forms in which other libraries state a problem."""
