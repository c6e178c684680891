"""The paper's steps 2 to 5, which all samplers share."""
