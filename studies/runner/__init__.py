"""One run: its set-up, its stages and its checkpoints."""
