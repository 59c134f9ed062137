"""Users' matrices and operators, checked and adapted to the protocol."""
