"""Decision diagrams: the exact law of a function of independent discrete variables.

A `Circuit` states the function. `modules.network` cuts it into independent modules, and gives each a `Diagram`: through
`bdd` if it is pure logic, and through `frontier` if it has arithmetic. The resulting `Network` is then weighed.
"""
