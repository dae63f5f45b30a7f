"""Tables of vehicles, targets and the like, in delimited text or workbooks."""
