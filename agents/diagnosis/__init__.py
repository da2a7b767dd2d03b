"""Why an agent falls short of the optimum: its gap in three parts, its critic, its worst states."""
