"""Compiling, memory, files, text and figures. Nothing here knows of mating."""
