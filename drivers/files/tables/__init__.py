"""The second stage: where the table lies, and which columns and rows are wanted."""
