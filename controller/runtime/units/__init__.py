"""From a decision to a write: the state of each unit, the site limits, the sequencer and the interlock."""
