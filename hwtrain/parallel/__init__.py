"""Running a job on several cores, processes and devices."""
