"""What reductions and engines are given, what they are asked, and what they answer."""
