"""Tours flown under errors: their guidance, its covariance, and planning for a stated risk."""
