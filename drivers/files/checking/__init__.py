"""The last stage: the finished series are looked over, whatever they were read from."""
