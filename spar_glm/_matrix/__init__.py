"""Reading and standardising the columns, wherever they live. Blocks are columns × rows."""
