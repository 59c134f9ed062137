"""Files in the LP format of CPLEX."""
