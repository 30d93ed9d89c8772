"""The training options as editors, type checkers and `help()` show them."""
