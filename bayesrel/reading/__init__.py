"""Reading samples from tables: text files, workbooks and DataFrames."""
