"""Units, errors, orbit data and the plan: what every kind of mission shares."""
