"""Assignment of agents to tasks: centrally, or by messages between neighbours."""
