"""The two linear subproblems, as Pyomo models."""
