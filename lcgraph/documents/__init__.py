"""Models as files, reports and notebook cells."""
