"""The replay that every plan must pass, and the checks that all kinds share. No planner's code is used."""
