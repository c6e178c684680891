"""Files of expression values and of annotation, and the ids of their features."""
