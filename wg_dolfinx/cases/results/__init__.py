"""What a run of a case writes, and how it resumes."""
