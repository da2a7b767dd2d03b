"""Reading rows of cells from CSV, TSV and xlsx files, lists and data frames."""
