"""The one way in for tables: traces, item and user tables, friend lists, and OMM as CSV."""
