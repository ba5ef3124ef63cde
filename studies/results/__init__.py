"""What a run file holds and says."""
