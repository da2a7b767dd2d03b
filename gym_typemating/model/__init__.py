"""Problems, suites of problems, arrivals, and the dynamics."""
