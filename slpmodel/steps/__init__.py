"""The rules that propose a step."""
