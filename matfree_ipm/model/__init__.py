"""What users state and get back, and the standard form that the solver works on."""
