"""Years of coasting, with a manoeuvre whenever the cluster breaks a limit."""
