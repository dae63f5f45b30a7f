"""Running a study's cases in other processes, without losing a finished one."""
