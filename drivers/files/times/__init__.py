"""The third stage: from stamps as written to intervals in UTC."""
