"""Which reductions and engines there are, and which of them answer a query."""
