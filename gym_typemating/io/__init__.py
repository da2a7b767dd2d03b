"""Reading and writing problem files, and reading users' tables and logs."""
