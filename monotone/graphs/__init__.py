"""The atoms' graph tests: each finds true points of one operator's graph near a given pair."""
