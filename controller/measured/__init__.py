"""The plant as its stored slots show it, beside what the site file says."""
