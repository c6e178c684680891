"""What describes the samples: sheets, the outcome, groupings, covariates and splits."""
