"""Pictures, geometry and the report."""
