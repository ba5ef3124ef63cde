"""The step rule for general problems, and what only it needs."""
