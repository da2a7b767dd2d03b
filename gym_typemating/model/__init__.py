"""Problems and their dynamics. Imports nothing from the rest of the package but helpers."""
