"""The plain data that solving, studies and formulas produce."""
