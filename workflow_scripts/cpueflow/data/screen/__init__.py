"""The screen for slips in the records, such as hooks in hundreds, a code of 99 for a catch, or a mistyped date."""
