"""Agent files, the policies that they hold, and the shipped weights. Nothing here needs torch."""
