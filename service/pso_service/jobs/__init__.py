"""Jobs: building them, giving them turns, and leasing their points to workers."""
