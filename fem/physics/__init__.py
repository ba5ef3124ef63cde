"""One file for each physics, and what they share: the body, load cases and their equations."""
