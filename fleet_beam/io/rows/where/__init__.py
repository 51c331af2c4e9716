"""The SQL condition that says which rows count. sqlglot parses it, and Arrow evaluates it."""
