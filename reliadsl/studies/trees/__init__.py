"""A model seen as a fault tree over its components: minimal cut sets, and the importance of each component."""
