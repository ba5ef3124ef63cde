"""Sequential linear programming with a proof of global convergence (Gomes and Senne)."""
