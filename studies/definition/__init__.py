"""What a study is, and how it is loaded."""
