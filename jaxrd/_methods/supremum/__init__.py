"""The largest of many t-statistics: snooping and simultaneous bands."""
