"""What is to be solved: variables, objectives and constraints."""
