"""From the files of annotated datasets to clean boxes in the unit square."""
