"""From places to the nodes, faces and weights that they stand for, on any mesh."""
