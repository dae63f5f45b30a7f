"""Why a tour has no plan, and what change would give it one."""
