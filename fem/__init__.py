"""Finite elements, filters and responses, each with its sensitivity."""
